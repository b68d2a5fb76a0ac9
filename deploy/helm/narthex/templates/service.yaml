{{- $service := .Values.service }}
{{- $type := $service.type | default "ClusterIP" }}
apiVersion: v1
kind: Service
{{ include "narthex.metadata" (dict "root" . "annotations" $service.annotations) }}
spec:
  type: {{ $type }}
  {{- with $service.clusterIP }}
  clusterIP: {{ quote . }}
  {{- end }}
  {{- if and $service.loadBalancerIP (eq $type "LoadBalancer") }}
  loadBalancerIP: {{ quote $service.loadBalancerIP }}
  {{- end }}
  selector:
    {{- include "narthex.selector" . | nindent 4 }}
  ports:
    {{- range (include "narthex.ports" . | fromYaml).ports }}
    {{- $given := get $service.ports .name | default dict }}
    - name: {{ .name }}
      port: {{ $given.port | default .number | int }}
      {{- if and $given.nodePort (ne $type "ClusterIP") }}
      nodePort: {{ int $given.nodePort }}
      {{- end }}
      targetPort: {{ .name }}
      protocol: TCP
      appProtocol: {{ eq .name "https" | ternary "https" "http" }}
    {{- end }}
