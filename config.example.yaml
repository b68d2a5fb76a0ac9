# yaml-language-server: $schema=./config.schema.json
#
# Copy this file, set the three variables that it names, and run:
#   narthex check config.yaml     every mistake, with its line and the fix
#   narthex doctor config.yaml    probes the IdPs, and prints the values for their consoles
#   narthex serve config.yaml
# docs/configuration.md lists every key.

# The public address. Its path prefixes every route, and apps find it in each token.
issuer: https://sso.example.com/dex

web:
  # Plain HTTP, for a proxy on this host that ends TLS.
  http: 127.0.0.1:5556
  # To end TLS here instead:
  # https: 0.0.0.0:443
  # tlsCert: /etc/narthex/tls.crt
  # tlsKey: /etc/narthex/tls.key

# Metrics and health checks. Keep this address private.
telemetry:
  http: 127.0.0.1:5558

# sqlite3 for one host, postgres, redis or kubernetes for replicas, memory for a trial.
storage:
  type: sqlite3
  config:
    file: narthex.db
  # encryptionKeyFile: /run/secrets/narthex-store-key

frontend:
  issuer: Café Müller # The name on the pages.

oauth2:
  # Your own apps need not ask people for consent.
  skipApprovalScreen: true

expiry:
  idTokens: 1h
  refreshTokens:
    validIfNotUsedFor: 168h

# Where people sign in. An id is part of every user's sub, so choose it once.
connectors:
  - type: microsoft
    id: entra
    name: Staff
    emailDomains: [example.com]
    config:
      tenant: example.onmicrosoft.com
      clientID: 00000000-0000-0000-0000-000000000000
      # Any string can name a variable, and any secret can be a file: clientSecretFile.
      clientSecret: $ENTRA_CLIENT_SECRET
      # Always the issuer followed by /callback.
      redirectURI: https://sso.example.com/dex/callback

  - type: oidc
    id: partners
    name: Partners
    config:
      issuer: https://login.example.org
      clientID: narthex
      clientSecret: $PARTNERS_CLIENT_SECRET
      redirectURI: https://sso.example.com/dex/callback
      scopes:
        - profile
        - email
        - groups
      # Dex's name for "read the groups claim".
      insecureEnableGroups: true

  - type: saml
    id: okta
    name: Contractors
    config:
      # Or metadataFile, or Dex's ssoURL with ca.
      metadataURL: https://idp.example.net/saml/metadata
      redirectURI: https://sso.example.com/dex/callback
      groupsAttr: groups

# The apps that sign people in over OpenID Connect.
staticClients:
  - id: inventory
    name: Inventory
    secret: $INVENTORY_CLIENT_SECRET
    redirectURIs:
      - https://inventory.example.com/oauth2/callback
    labels:
      env: prod
    # Groups become the claims roles and role_ids. Whoever gets no role is refused.
    # Name the connector, or a partner could make a group of the same name.
    roleAssignments:
      - { connector: entra, groupName: Solution Architecture, roleName: admin }
      - { connector: entra, groupName: any, roleName: read-only }
      - { connector: partners, groupName: support, roleId: 2356575453 }

  # A command-line tool has no secret, and may use any loopback redirect.
  - id: cli
    name: Command line
    public: true
    labels:
      env: dev

# Who may open which app. Once there is a rule, an app needs an allow, and any deny wins.
accessRules:
  - name: everyone
    allow:
      appLabels: { '*': '*' }
  - name: no contractors in production
    connector: okta
    deny:
      appLabels: { env: prod }
