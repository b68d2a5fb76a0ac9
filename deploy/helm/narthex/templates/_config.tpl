{{/*
Takes the root and a dotted key in lower case, and gives the config's value as text, or nothing if that is
empty. Like Narthex, it ignores the case of keys. A section may be a template, and then has no keys.
*/}}
{{- define "narthex.setting" -}}
{{- $values := (first .).Values }}
{{- $found := $values.configSecret.create | empty | ternary dict $values.config }}
{{- range $step := splitList "." (last .) }}
  {{- $section := kindIs "map" $found | ternary $found dict }}
  {{- $found = "" }}
  {{- range $key, $value := $section }}
    {{- if eq (lower $key) $step }}{{ $found = $value }}{{ end }}
  {{- end }}
{{- end }}
{{- with $found }}{{ kindIs "string" . | ternary . (toJson .) }}{{ end }}
{{- end }}

{{/* The store's type, or nothing where the chart cannot see it. */}}
{{- define "narthex.store" -}}
{{- if include "narthex.setting" (list . "storage") }}
  {{- include "narthex.setting" (list . "storage.type") }}
{{- else if include "narthex.setting" (list . "issuer") -}}
  sqlite3
{{- end }}
{{- end }}

{{/* Of what a reload cannot change. Flags set the other addresses, and grpc's keys decide where it binds. */}}
{{- define "narthex.restartChecksum" -}}
{{- $settings := list }}
{{- range list "storage" "web.https" "grpc" }}
  {{- $settings = append $settings (include "narthex.setting" (list $ .)) }}
{{- end }}
{{- toJson $settings | sha256sum }}
{{- end }}

{{/* `toYaml` folds long lines at spaces, which would break a template's action, so those are hidden from it. */}}
{{- define "narthex.configFile" -}}
{{- $space := "NARTHEX_KEPT_SPACE" }}
{{- $json := .Values.config | default dict | toJson }}
{{- range regexFindAll `\{\{(?:[^"\\]|\\.)*?\}\}` $json -1 }}
  {{- $json = replace . (replace " " $space .) $json }}
{{- end }}
{{- /* It must still see the spaces that call for quotes, and it never folds at two. */}}
{{- $json = $json | replace (print ":" $space) (print ":  " $space) | replace (print $space "#") (print $space "  #") }}
{{- fromJson $json | toYaml | replace (print ":  " $space) (print ":" $space) | replace (print $space "  #") (print $space "#") | replace $space " " }}
{{ end }}
