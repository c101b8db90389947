# A flash tier under a small memory, with a limit on how fast it wears the drive out.
# Try it:   build/weir serve --config config/flash.yaml

memory:
  size: 64MiB               # A quarter of it can index about 700,000 copies in flash.

flash:
  path: ./weir-data/flash   # A file, or a folder for it; on a local SSD, and for this daemon alone.
  size: 1GiB
  admission:
    alpha: 1                # A copy must be expected to gain more hits than this,
    write_budget: 50GiB/day # and more still if that is what it takes to stay within this.
