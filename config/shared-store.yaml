# Several daemons, or a daemon and other programs, all writing one table. No daemon owns it, so
# every write goes straight to the store, and Increment and conditional Put are refused.

stores:
  default:
    path: ./shared.db
    mode: write_through  # With read_only, this daemon would only read.
    refresh_after: 30s   # Others' writes are seen after at most this long.
