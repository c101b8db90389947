# Three stores in one memory. The policy keeps whatever is dearest to load or write again.

memory:
  size: 1GiB

stores:
  # Rewritten all the time and read by a nightly job, so an hour's lag does no harm.
  counters:
    max_dirty_age: 1h
    cost: {read: 0.40, write: 5.00}

  # Other programs read this table, and should be at most half a minute behind.
  devices:
    max_dirty_age: 30s
    cost: {read: 0.10, write: 0.50, write_per_kib: 0.25}

  # A write is answered only once it is in the store. The claim allows Increment and conditions.
  orders:
    mode: write_through
    claim: true
    cost: {read: 0.10, write: 0.50}
