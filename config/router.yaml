# A router in front of the members of partitions.yaml. It owns no keys, and needs no volume.
listen: unix:/run/weir/weir.sock
partitions:
  count: 3
  index: none
  address: "weir-{index}.weir:7450"
  max_wait: 2s                 # After so long, calls for an absent member fail at once.
  token_file: /etc/weir/token  # For the calls that bring no token of their own.
