{{- $budget := .Values.podDisruptionBudget }}
{{- if $budget.enabled }}
{{- if and $budget.minAvailable $budget.maxUnavailable }}
  {{- fail "podDisruptionBudget has both minAvailable and maxUnavailable; keep one" }}
{{- end }}
{{- $limit := dict "maxUnavailable" 1 }}
{{- range $key := list "minAvailable" "maxUnavailable" }}
  {{- $value := index $budget $key | toString }}
  {{- if hasSuffix "%" $value }}
    {{- $limit = dict $key $value }}
  {{- else if or (gt (int $value) 0) (and (eq $value "0") (not $budget.minAvailable)) }}
    {{- $limit = dict $key (int $value) }}
  {{- end }}
{{- end }}
apiVersion: policy/v1
kind: PodDisruptionBudget
{{ include "narthex.metadata" (dict "root" .) }}
spec:
  {{- toYaml $limit | nindent 2 }}
  selector:
    matchLabels:
      {{- include "narthex.selector" . | nindent 6 }}
{{- end }}
