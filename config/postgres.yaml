# In front of an existing PostgreSQL table: users(id bigint PRIMARY KEY, ..., api_calls bigint).
# docs/stores.md has the grants, and a billing job that reads these counters.
# Try it:   PGPASSWORD=... build/weir check --config config/postgres.yaml

stores:
  default:
    kind: postgres
    url: postgresql://weir@127.0.0.1:5432/app  # The password may be here, or in PGPASSWORD.
    table: users
    key_column: id
    value_column: api_calls
    rows: existing      # Weir updates only that column. With `own` it inserts and deletes rows.
    max_dirty_age: 1m   # How far the table may lag.
