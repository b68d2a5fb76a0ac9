# The keys are those of Dex's chart. docs/kubernetes.md is the manual.

# Narthex's config, which becomes a Secret. Helm leaves {{ ... }} in it for Narthex to render.
# The chart sets the listening addresses.
config: {}

configSecret:
  # With false, `name` is a Secret of your own with the key config.yaml, and `config` is not used.
  create: true
  name: ''

# The first three may hold Helm templates.
image:
  # No image is published. Build the Dockerfile, push it, and name it here.
  repository: narthex
  # The chart's appVersion, if empty.
  tag: ''
  # Outranks the tag.
  digest: ''
  pullPolicy: IfNotPresent
imagePullSecrets: []

# Objects are named RELEASE-dex, or RELEASE if that contains "dex", so that a release of Dex's chart
# can be upgraded. A release with "narthex" in its name is named after itself.
nameOverride: ''
fullnameOverride: ''
namespaceOverride: ''

# On every object of the chart, but not on the pods.
commonLabels: {}
deploymentLabels: {}
deploymentAnnotations: {}
podLabels: {}
podAnnotations: {}

# More than one needs a postgres, redis or kubernetes store.
replicaCount: 1
autoscaling:
  enabled: false
  minReplicas: 1
  maxReplicas: 100
  targetCPUUtilizationPercentage: 80
  targetMemoryUtilizationPercentage: null

# If empty, a rolling update starts all new pods at once. On SQLite, it first stops the old one.
strategy: {}
revisionHistoryLimit: 10

podDisruptionBudget:
  enabled: false
  # Set one, as a number or a percentage. With neither, one pod may be unavailable.
  minAvailable: null
  maxUnavailable: null

# A memory limit should be 256Mi or more; docs/performance.md has the figures.
resources: {}

# Variables as NAME: value, as Kubernetes' own list, and from whole Secrets or ConfigMaps.
env: {}
envVars: []
envFrom: []

# /tmp, /var/dex and /var/lib/narthex are empty folders that end with the pod, unless you mount them.
volumes: []
volumeMounts: []

# Laid over runAsNonRoot: true and the RuntimeDefault seccompProfile. The image's user is 1001.
podSecurityContext: {}
# Laid over readOnlyRootFilesystem: true, allowPrivilegeEscalation: false and capabilities.drop: [ALL].
securityContext: {}

nodeSelector: {}
affinity: {}
tolerations: []
topologySpreadConstraints: []
priorityClassName: ''
hostAliases: []

serviceAccount:
  create: true
  name: ''
  annotations: {}

# Only the kubernetes store uses these rights.
rbac:
  create: true
  # Lets Narthex create its CRD. With false, apply deploy/kubernetes-crd.yaml first.
  createClusterScoped: true

# Listens on 5554 too, with config.web.tlsCert and tlsKey.
https:
  enabled: false

# Listens on 5557. Other pods reach it only with config.grpc.tlsClientCA or config.grpc.insecure.
grpc:
  enabled: false

# It also has the port `telemetry`, 5558.
service:
  type: ClusterIP
  annotations: {}
  clusterIP: ''
  # For the type LoadBalancer.
  loadBalancerIP: ''
  # A nodePort is for the types NodePort and LoadBalancer.
  ports:
    http: { port: 5556, nodePort: null }
    https: { port: 5554, nodePort: null }
    grpc: { port: 5557, nodePort: null }

# Hosts may hold Helm templates, here and under `tls`.
ingress:
  enabled: false
  className: ''
  annotations: {}
  hosts:
    - host: chart-example.local
      paths: [{ path: /, pathType: ImplementationSpecific }]
  # Each has `hosts` and a `secretName`.
  tls: []

# A route of the Gateway API. A rule without backendRefs leads to the Service.
httpRoute:
  enabled: false
  annotations: {}
  parentRefs: []
  hostnames: [chart-example.local]
  rules:
    - matches: [{ path: { type: PathPrefix, value: / } }]

# Admits traffic to Narthex's ports only. With egressRules, it also limits what Narthex may call.
networkPolicy:
  enabled: false
  egressRules: []

# For the Prometheus Operator. The keys from `path` on are those of its endpoint.
serviceMonitor:
  enabled: false
  # That of the other objects, if empty.
  namespace: ''
  labels: {}
  annotations: {}
  path: /metrics
  interval: null
  scrapeTimeout: null
  scheme: ''
  tlsConfig: {}
  bearerTokenFile: null
  honorLabels: false
  relabelings: []
  # May hold Helm templates.
  metricRelabelings: []
