# The image's configuration, which is enough to try it. Mount your own over /etc/weir/weir.yaml.

listen: ["${WEIR_LISTEN}"]
insecure: ${WEIR_INSECURE}
metrics: 0.0.0.0:7451
data_dir: /var/lib/weir
