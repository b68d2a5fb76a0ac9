{{- if .Values.serviceAccount.create }}
apiVersion: v1
kind: ServiceAccount
{{ include "narthex.metadata" (dict "root" . "name" (include "narthex.nameIn" (list . .Values.serviceAccount)) "annotations" .Values.serviceAccount.annotations) }}
{{- end }}
