{{- $monitor := .Values.serviceMonitor }}
{{- if $monitor.enabled }}
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
{{ include "narthex.metadata" (dict "root" . "namespace" $monitor.namespace "labels" $monitor.labels "annotations" $monitor.annotations) }}
spec:
  namespaceSelector:
    matchNames: [{{ include "narthex.namespace" . | quote }}]
  selector:
    matchLabels:
      {{- include "narthex.selector" . | nindent 6 }}
  endpoints:
    - port: telemetry
      {{- include "narthex.given" (list $monitor "path" "interval" "scrapeTimeout" "scheme" "tlsConfig" "bearerTokenFile" "honorLabels" "relabelings") | nindent 6 }}
      {{- with $monitor.metricRelabelings }}
      metricRelabelings:
        {{- tpl (toYaml .) $ | nindent 8 }}
      {{- end }}
{{- end }}
