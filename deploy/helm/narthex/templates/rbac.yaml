{{- if .Values.rbac.create }}
{{- $name := include "narthex.fullname" . }}
{{- $account := dict "kind" "ServiceAccount" "name" (include "narthex.nameIn" (list . .Values.serviceAccount)) "namespace" (include "narthex.namespace" .) }}
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
{{ include "narthex.metadata" (dict "root" .) }}
rules:
  - apiGroups: [dex.coreos.com]
    resources: [narthexrows]
    verbs: [get, list, create, update, delete]
  # For a takeover.
  - apiGroups: [dex.coreos.com]
    resources: [signingkeies]
    verbs: [get]
  - apiGroups: [dex.coreos.com]
    resources: [refreshtokens, offlinesessionses, oauth2clients, passwords, connectors]
    verbs: [get, list]
  - apiGroups: [dex.coreos.com]
    resources: [useridentities]
    verbs: [list]
  {{- if include "narthex.dexStillServes" . }}
  # For Dex's last pods. The next upgrade removes it.
  - apiGroups: [dex.coreos.com]
    resources: ["*"]
    verbs: ["*"]
  {{- end }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
{{ include "narthex.metadata" (dict "root" .) }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: {{ quote $name }}}
subjects: [{{ toJson $account }}]
{{- if .Values.rbac.createClusterScoped }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
{{ include "narthex.metadata" (dict "root" . "clusterScoped" true) }}
rules:
  # Kubernetes cannot limit `create` to one name.
  - apiGroups: [apiextensions.k8s.io]
    resources: [customresourcedefinitions]
    verbs: [create]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
{{ include "narthex.metadata" (dict "root" . "clusterScoped" true "name" (print $name "-cluster")) }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: {{ quote $name }}}
subjects: [{{ toJson $account }}]
{{- end }}
{{- end }}
