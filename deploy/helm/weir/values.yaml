image:
  repository: weir
  tag: ""  # The chart's appVersion.
  pullPolicy: IfNotPresent
imagePullSecrets: []

# More than one needs stores that nobody owns: read_only, or write_through without a claim.
replicas: 1

# Splits the keys of shared stores among so many members, which are one cache. Then `replicas` is
# 1, or 0 to stop them all. To change the number, see docs/scaling.md.
partitions: 0
# Once a member has been away for so long, the others fail calls for it at once; or `never`.
partitionsMaxWait: 2s

# Weir's configuration file. The chart itself sets listen, metrics, data_dir, drain_timeout, auth,
# tls, insecure, partitions and flash.path. The sizes that it calculates with are whole MiB or GiB.
config:
  log:
    format: json
  memory:
    size: 256MiB
  limits:
    max_value: 1MiB
    max_batch_bytes: 8MiB
    request_memory: 64MiB
  # Without any, Weir serves a SQLite file on its volume.
  stores: {}
  #  default:
  #    kind: postgres
  #    url: ${WEIR_STORE_URL}
  #    table: weir_kv
  #    create: true

# The pod's grace period is 10 seconds more.
drainSeconds: 50

# Variables from Secrets, which `config` names as ${VARIABLE}.
secretEnv: {}
#  WEIR_STORE_URL: {name: weir-store, key: url}

auth:
  # A Secret whose key `tokens` has lines of `TOKEN read_write` or `TOKEN read_only`; or "".
  # With `partitions`, its key `peer` has one of those tokens, for the members to watch each other.
  secretName: weir-tokens
tls:
  # A Secret with tls.crt and tls.key. With `partitions` it needs ca.crt too, and the certificate
  # must name the Service, as NAME.NAMESPACE.svc.
  secretName: ""
  # Clients need a certificate from the ca.crt of that Secret.
  mutual: false
# Needed to serve with neither tokens nor mutual TLS.
insecure: false

# The volume of the journal, and of the flash tier if there is one.
persistence:
  enabled: true
  size: 8Gi
  storageClassName: ""  # The cluster's default.

# Unless they are set here, the memory request and limit are calculated from `config`.
resources:
  requests:
    cpu: 100m

# For the Prometheus Operator.
podMonitor:
  enabled: false
  interval: 30s
  labels: {}

serviceAccountName: ""  # One with a role, for a store on S3.
podAnnotations: {}
podLabels: {}
nodeSelector: {}
tolerations: []
affinity: {}
