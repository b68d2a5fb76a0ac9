{{- if .Values.configSecret.create }}
apiVersion: v1
kind: Secret
{{ include "narthex.metadata" (dict "root" . "name" (include "narthex.nameIn" (list . .Values.configSecret))) }}
type: Opaque
data:
  config.yaml: {{ include "narthex.configFile" . | b64enc | quote }}
{{- end }}
