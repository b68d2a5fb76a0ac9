# What the image serves in Dex's place when only variables are set. Mount your own file over it.
issuer: {{ getenv "DEX_ISSUER" "http://127.0.0.1:5556/dex" }}

web:
  http: {{ getenv "DEX_WEB_HTTP" "0.0.0.0:5556" }}
  {{- if getenv "DEX_WEB_HTTPS" }}
  https: {{ getenv "DEX_WEB_HTTPS" }}
  tlsCert: {{ required "HTTPS needs DEX_WEB_TLS_CERT" (getenv "DEX_WEB_TLS_CERT") }}
  tlsKey: {{ required "HTTPS needs DEX_WEB_TLS_KEY" (getenv "DEX_WEB_TLS_KEY") }}
  {{- end }}

{{ if getenv "DEX_TELEMETRY_HTTP" -}}
telemetry:
  http: {{ getenv "DEX_TELEMETRY_HTTP" }}
{{- end }}

logger:
  format: {{ getenv "DEX_LOG_FORMAT" "text" }}
  level: {{ getenv "DEX_LOG_LEVEL" "info" }}

storage:
  type: sqlite3
  config:
    file: {{ getenv "DEX_STORAGE_SQLITE3_CONFIG_FILE" "/var/dex/dex.db" }}

enablePasswordDB: {{ getenv "DEX_ENABLE_PASSWORD_DB" "true" }}

{{ if getenv "DEX_CONNECTORS_ENABLE_MOCK" -}}
connectors:
  - { id: mock, name: Example, type: mockCallback }
{{- end }}

oauth2:
  alwaysShowLoginScreen: {{ getenv "DEX_OAUTH2_ALWAYS_SHOW_LOGIN_SCREEN" "false" }}
  skipApprovalScreen: {{ getenv "DEX_OAUTH2_SKIP_APPROVAL_SCREEN" "false" }}
  responseTypes: {{ getenv "DEX_OAUTH2_RESPONSE_TYPES" "[code]" }}
  {{- if getenv "DEX_OAUTH2_PASSWORD_CONNECTOR" }}
  passwordConnector: {{ getenv "DEX_OAUTH2_PASSWORD_CONNECTOR" }}
  {{- end }}

expiry:
  authRequests: {{ getenv "DEX_EXPIRY_AUTH_REQUESTS" "24h" }}
  deviceRequests: {{ getenv "DEX_EXPIRY_DEVICE_REQUESTS" "5m" }}
  idTokens: {{ getenv "DEX_EXPIRY_ID_TOKENS" "24h" }}

signer:
  type: local
  config:
    algorithm: {{ getenv "DEX_SIGNER_LOCAL_ALGORITHM" "RS256" }}
    keysRotationPeriod: {{ getenv "DEX_EXPIRY_SIGNING_KEYS" "6h" }}
