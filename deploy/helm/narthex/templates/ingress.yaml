{{- if .Values.ingress.enabled }}
apiVersion: networking.k8s.io/v1
kind: Ingress
{{ include "narthex.metadata" (dict "root" . "annotations" .Values.ingress.annotations) }}
spec:
  {{- with .Values.ingress.className }}
  ingressClassName: {{ quote . }}
  {{- end }}
  {{- with .Values.ingress.tls }}
  tls:
    {{- range . }}
    {{- $hosts := list }}
    {{- range .hosts }}{{ $hosts = append $hosts (tpl . $) }}{{ end }}
    - hosts: {{ toJson $hosts }}
      {{- with .secretName }}
      secretName: {{ quote . }}
      {{- end }}
    {{- end }}
  {{- end }}
  rules:
    {{- range .Values.ingress.hosts }}
    - host: {{ tpl (.host | default "") $ | quote }}
      http:
        paths:
          {{- range .paths }}
          - path: {{ .path | default "/" | quote }}
            pathType: {{ .pathType | default "ImplementationSpecific" }}
            backend:
              service:
                name: {{ include "narthex.fullname" $ | quote }}
                port: {number: {{ int $.Values.service.ports.http.port }}}
          {{- end }}
    {{- end }}
{{- end }}
