# The memory is small so that the load overflows it, and every part of the dashboard has work to show.

listen: [0.0.0.0:7450]
insecure: true  # Compose publishes the port on loopback only.
metrics: 0.0.0.0:7451
data_dir: /var/lib/weir
drain_timeout: 25s

memory:
  size: 1MiB

flash:
  path: /var/lib/weir/flash
  size: 64MiB

# Both are priced as S3 is, in US dollars a million.
stores:
  default:
    kind: postgres
    url: ${WEIR_STORE_URL}
    table: counters
    create: true
    max_dirty_age: 1m
    cost: {read: 0.40, write: 5.00}
  catalog:
    kind: postgres
    url: ${WEIR_STORE_URL}
    table: catalog
    create: true
    blocks: {by: number, size: 16}
    cost: {read: 0.40, write: 5.00}
