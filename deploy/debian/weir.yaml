# Every setting is in /usr/share/doc/weir/config/weir.yaml. Put secrets in /etc/weir/environment,
# and name them here as ${VARIABLE}.

listen: [127.0.0.1:7450, unix:/run/weir/weir.sock]
socket_mode: "0660"  # For the group `weir`.
data_dir: /var/lib/weir
drain_timeout: 25s   # Keep it below the unit's TimeoutStopSec.

memory:
  size: 256MiB

stores:
  default:
    kind: sqlite
    path: /var/lib/weir/store.db
