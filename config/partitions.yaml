# One of three members that split a table's keys. All have this file. See docs/scaling.md.
listen: 0.0.0.0:7450
auth: {tokens_file: /etc/weir/tokens}
data_dir: /var/lib/weir
partitions:
  count: 3
  address: "weir-{index}.weir:7450"  # The index comes from this host's name, such as weir-2.
  max_wait: 2s                       # After so long, calls for an absent member fail at once.
  token_file: /etc/weir/peer-token   # One of the tokens, to watch the other members with.
stores:
  default:
    kind: postgres
    url: postgresql://weir@db/app
    table: weir_kv
    create: true
