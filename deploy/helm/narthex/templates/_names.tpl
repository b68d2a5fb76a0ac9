{{/*
The name in Dex's chart, since an upgrade cannot change a selector, and apps know the Service by name.
An alias counts as it does there. The cluster is not asked, because `helm template` could not.
*/}}
{{- define "narthex.baseName" -}}
{{- if or (ne .Chart.Name "narthex") (contains "narthex" .Release.Name) }}{{ .Chart.Name }}{{ else }}dex{{ end }}
{{- end }}

{{- define "narthex.fullname" -}}
{{- $name := .Values.nameOverride | default (include "narthex.baseName" .) }}
{{- $ofRelease := contains $name .Release.Name | ternary .Release.Name (print .Release.Name "-" $name) }}
{{- .Values.fullnameOverride | default $ofRelease | trunc 63 | trimSuffix "-" }}
{{- end }}

{{- define "narthex.namespace" -}}
{{- .Values.namespaceOverride | default .Release.Namespace }}
{{- end }}

{{/* Takes the root, and a section with `name` and `create`. */}}
{{- define "narthex.nameIn" -}}
{{- $section := last . }}
{{- $section.name | default (empty $section.create | ternary "default" (include "narthex.fullname" (first .))) }}
{{- end }}

{{- define "narthex.selector" -}}
app.kubernetes.io/name: {{ .Values.nameOverride | default (include "narthex.baseName" .) | trunc 63 | trimSuffix "-" | quote }}
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{/* Lays a list of maps over each other, with every value as text. `toString` would write 1000000 as 1e+06. */}}
{{- define "narthex.texts" -}}
{{- $texts := dict }}
{{- range . }}
  {{- range $key, $value := . }}
    {{- $_ := set $texts $key (kindIs "string" $value | ternary $value (kindIs "invalid" $value | ternary "" (toJson $value))) }}
  {{- end }}
{{- end }}
{{- toYaml $texts }}
{{- end }}

{{/* Takes `root`, and optionally `name`, `namespace`, `clusterScoped`, `labels` and `annotations`. */}}
{{- define "narthex.metadata" -}}
{{- $root := .root }}
{{- $standard := dict
  "helm.sh/chart" (print $root.Chart.Name "-" $root.Chart.Version | replace "+" "_" | trunc 63 | trimSuffix "-")
  "app.kubernetes.io/version" $root.Chart.AppVersion
  "app.kubernetes.io/managed-by" $root.Release.Service
-}}
metadata:
  name: {{ .name | default (include "narthex.fullname" $root) | quote }}
  {{- if not .clusterScoped }}
  namespace: {{ .namespace | default (include "narthex.namespace" $root) | quote }}
  {{- end }}
  labels:
    {{- include "narthex.texts" (list $standard $root.Values.commonLabels .labels (include "narthex.selector" $root | fromYaml)) | nindent 4 }}
  {{- with .annotations }}
  annotations:
    {{- include "narthex.texts" (list .) | nindent 4 }}
  {{- end }}
{{- end }}

{{/* Takes a map and some of its keys, and writes those that are not empty. */}}
{{- define "narthex.given" -}}
{{- $given := dict }}
{{- range $key := rest . }}
  {{- with get (first $) $key }}{{ $_ := set $given $key . }}{{ end }}
{{- end }}
{{- with $given }}{{ toYaml . }}{{ end }}
{{- end }}
