{{/* The ports that Narthex listens on, by name, the main one first. */}}
{{- define "narthex.ports" -}}
ports:
  - {name: http, number: 5556, flag: --web-http-addr}
  {{- if .Values.https.enabled }}
  - {name: https, number: 5554, flag: --web-https-addr}
  {{- end }}
  {{- if .Values.grpc.enabled }}
  - {name: grpc, number: 5557, flag: --grpc-addr}
  {{- end }}
  - {name: telemetry, number: 5558, flag: --telemetry-addr}
{{- end }}

{{- define "narthex.image" -}}
{{- $repository := tpl (required "image.repository is empty; name your Narthex image" .Values.image.repository) . }}
{{- $tag := tpl (.Values.image.tag | default "") . | default .Chart.AppVersion }}
{{- $digest := tpl (.Values.image.digest | default "") . }}
{{- if regexMatch `(^|/)dex([:@][^/]*)?$` $repository }}
  {{- fail (printf "image.repository is %q, which is Dex's image; name your Narthex image there" $repository) }}
{{- else if regexMatch `^v2\.\d` $tag }}
  {{- fail (printf "image.tag is %q, which is a version of Dex; remove it, or give your Narthex image's tag" $tag) }}
{{- end }}
{{- $repository }}{{ if $digest }}@{{ $digest }}{{ else }}:{{ $tag }}{{ end }}
{{- end }}

{{/* Takes the root and a path, and gives something if that lies on a volume from `volumeMounts`. */}}
{{- define "narthex.isMounted" -}}
{{- range (first .).Values.volumeMounts }}
  {{- if hasPrefix (print (clean .mountPath) "/") (print (last $) "/") }}yes{{ end }}
{{- end }}
{{- end }}

{{/*
Gives something while pods of Dex's chart may still serve under its Role. They must be able to write until
Narthex is ready, which a wrong image or config could put off for long.
*/}}
{{- define "narthex.dexStillServes" -}}
{{- if and .Release.IsUpgrade .Values.rbac.create }}
  {{- $namespace := include "narthex.namespace" . }}
  {{- $name := include "narthex.fullname" . }}
  {{- if contains `"*"` (toJson (lookup "rbac.authorization.k8s.io/v1" "Role" $namespace $name).rules) }}
    {{- $live := lookup "apps/v1" "Deployment" $namespace $name }}
    {{- $rolledOut := eq (dig "status" "replicas" 0 $live | int) (dig "status" "updatedReplicas" 0 $live | int) }}
    {{- if not (and $rolledOut (contains `"--watch"` (toJson $live.spec))) }}yes{{ end }}
  {{- end }}
{{- end }}
{{- end }}
