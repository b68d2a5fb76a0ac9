{{- $ports := (include "narthex.ports" . | fromYaml).ports }}
{{- $store := include "narthex.store" . }}

{{- /*
All new pods start at once, so that Dex and Narthex serve together only briefly. On SQLite the old pod goes
first, but not by Recreate, to which a server-side apply cannot change a Deployment.
*/}}
{{- $rolling := eq $store "sqlite3" | ternary (dict "maxSurge" 0 "maxUnavailable" 1) (dict "maxSurge" "100%") }}
{{- $strategy := .Values.strategy | default (dict "type" "RollingUpdate" "rollingUpdate" $rolling) }}

{{- $count := .Values.autoscaling.enabled | empty | ternary "replicaCount" "autoscaling.maxReplicas" }}
{{- $most := .Values.autoscaling.enabled | empty | ternary .Values.replicaCount .Values.autoscaling.maxReplicas | int }}
{{- if and (gt $most 1) (has $store (list "memory" "sqlite3")) }}
  {{- fail (printf "%s is %d, but pods cannot share the %s store, so logins would fail; run one, or set config.storage.type to postgres, redis or kubernetes" $count $most $store) }}
{{- end }}

{{- /* These defaults are not in values.yaml, where --reuse-values or an empty key would drop them. */}}
{{- $podSecurity := mergeOverwrite
  (dict "runAsNonRoot" true "seccompProfile" (dict "type" "RuntimeDefault"))
  (.Values.podSecurityContext | default dict)
}}
{{- $security := mergeOverwrite
  (dict "readOnlyRootFilesystem" true "allowPrivilegeEscalation" false "capabilities" (dict "drop" (list "ALL")))
  (.Values.securityContext | default dict)
}}
{{- $user := mergeOverwrite (deepCopy $podSecurity) (deepCopy $security) }}
{{- if and $user.runAsNonRoot (eq (toJson $user.runAsUser) "0") }}
  {{- fail "runAsUser is 0, and the pod would not start; remove it, or set runAsNonRoot: false beside it" }}
{{- end }}

{{- $scratch := dict }}
{{- range list "/tmp" "/var/dex" "/var/lib/narthex" }}
  {{- if not (include "narthex.isMounted" (list $ .)) }}{{ $_ := set $scratch (print "scratch-" (base .)) . }}{{ end }}
{{- end }}
apiVersion: apps/v1
kind: Deployment
{{ include "narthex.metadata" (dict "root" . "labels" .Values.deploymentLabels "annotations" .Values.deploymentAnnotations) }}
spec:
  {{- if not (or .Values.autoscaling.enabled (kindIs "invalid" .Values.replicaCount)) }}
  replicas: {{ int .Values.replicaCount }}
  {{- end }}
  {{- if not (kindIs "invalid" .Values.revisionHistoryLimit) }}
  revisionHistoryLimit: {{ int .Values.revisionHistoryLimit }}
  {{- end }}
  strategy:
    {{- toYaml $strategy | nindent 4 }}
  selector:
    matchLabels:
      {{- include "narthex.selector" . | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "narthex.texts" (list .Values.podLabels (include "narthex.selector" . | fromYaml)) | nindent 8 }}
      annotations:
        {{- include "narthex.texts" (list .Values.podAnnotations (dict "checksum/restart" (include "narthex.restartChecksum" .))) | nindent 8 }}
    spec:
      serviceAccountName: {{ include "narthex.nameIn" (list . .Values.serviceAccount) | quote }}
      securityContext:
        {{- toYaml $podSecurity | nindent 8 }}
      # The pause before the stop, 25 s for the requests under way, and time to close the store.
      terminationGracePeriodSeconds: 40
      {{- include "narthex.given" (list .Values "imagePullSecrets" "priorityClassName" "hostAliases" "nodeSelector" "affinity" "tolerations" "topologySpreadConstraints") | nindent 6 }}
      containers:
        - name: {{ include "narthex.baseName" . | quote }}
          image: {{ include "narthex.image" . | quote }}
          {{- with .Values.image.pullPolicy }}
          imagePullPolicy: {{ quote . }}
          {{- end }}
          args:
            # So that the config's templates mean what they do in Dex's image.
            - dex
            - serve
            - --watch
            {{- range $ports }}
            - {{ .flag }}
            - 0.0.0.0:{{ .number }}
            {{- end }}
            - /etc/dex/config.yaml
          # Relative paths in the config mean what they do in Dex's image.
          workingDir: /
          env:
            {{- range $name, $value := print (include "narthex.texts" (list (dict "STATE_DIRECTORY" "/var/lib/narthex") .Values.env)) "\n" | fromYaml }}
            - {{ dict "name" $name "value" $value | toJson }}
            {{- end }}
            {{- range .Values.envVars }}
            - {{ toJson . }}
            {{- end }}
          {{- include "narthex.given" (list .Values "envFrom" "resources") | nindent 10 }}
          securityContext:
            {{- toYaml $security | nindent 12 }}
          ports:
            {{- range $ports }}
            - {name: {{ .name }}, containerPort: {{ .number }}, protocol: TCP}
            {{- end }}
          # The port opens last, after a new CRD and a takeover, which may be slow under a CPU limit.
          startupProbe:
            httpGet: {path: /healthz/live, port: telemetry}
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 150
          livenessProbe:
            httpGet: {path: /healthz/live, port: telemetry}
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /healthz/ready, port: telemetry}
            periodSeconds: 5
            timeoutSeconds: 5
          {{- if ne ($strategy.type | default "") "Recreate" }}
          # Narthex closes its ports at SIGTERM, and proxies take a moment to stop sending to them.
          lifecycle:
            preStop:
              exec: {command: [sleep, "5"]}
          {{- end }}
          volumeMounts:
            # A whole folder, since the kubelet never updates a subPath.
            - {name: config, mountPath: /etc/dex, readOnly: true}
            {{- range $name, $path := $scratch }}
            - {name: {{ $name }}, mountPath: {{ $path }}}
            {{- end }}
            {{- range .Values.volumeMounts }}
            - {{ toJson . }}
            {{- end }}
      volumes:
        - name: config
          secret:
            secretName: {{ include "narthex.nameIn" (list . .Values.configSecret) | quote }}
        {{- range $name, $path := $scratch }}
        - {name: {{ $name }}, emptyDir: {}}
        {{- end }}
        {{- range .Values.volumes }}
        - {{ toJson . }}
        {{- end }}
