{{- if .Values.networkPolicy.enabled }}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
{{ include "narthex.metadata" (dict "root" .) }}
spec:
  podSelector:
    matchLabels:
      {{- include "narthex.selector" . | nindent 6 }}
  ingress:
    - ports:
        {{- range (include "narthex.ports" . | fromYaml).ports }}
        - port: {{ .name }}
        {{- end }}
  {{- with .Values.networkPolicy.egressRules }}
  egress:
    {{- toYaml . | nindent 4 }}
  policyTypes: [Egress, Ingress]
  {{- else }}
  policyTypes: [Ingress]
  {{- end }}
{{- end }}
