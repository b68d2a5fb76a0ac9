{{- /* With --reuse-values from an older chart of Dex, the whole section is missing. */}}
{{- $route := .Values.httpRoute | default dict }}
{{- if $route.enabled }}
{{- $backend := dict "group" "" "kind" "Service" "name" (include "narthex.fullname" .) "port" (int .Values.service.ports.http.port) "weight" 1 }}
apiVersion: gateway.networking.k8s.io/v1
kind: HTTPRoute
{{ include "narthex.metadata" (dict "root" . "annotations" $route.annotations) }}
spec:
  {{- include "narthex.given" (list $route "parentRefs" "hostnames") | nindent 2 }}
  rules:
    {{- range $route.rules | default (list dict) }}
    - {{ merge (deepCopy .) (dict "backendRefs" (list $backend)) | toJson }}
    {{- end }}
{{- end }}
