"""`weir check` and start-up fail on PostgreSQL wherever no writeback could succeed."""

import pytest

from harness import weir
from test_postgres import PLAIN, check

pytest_plugins = ["postgres"]

SECURE = "ALTER TABLE {0} ENABLE ROW LEVEL SECURITY;"
ROW = "INSERT INTO {0} VALUES ('k', 'v');"
AUDIT = "CREATE TRIGGER t AFTER INSERT OR UPDATE ON {0} FOR EACH ROW EXECUTE FUNCTION audit();"
OWN, EXISTING = {"rows": "own"}, {"rows": "existing"}

# Each has statements on the table {0}, the store's settings, and a phrase of the error.
HOPELESS = {
    "no_policy": (SECURE, OWN, "SELECT no row"),
    "others_policy": (SECURE + "CREATE POLICY p ON {0} TO postgres USING (true)", OWN, "policy"),
    "reads_only": (SECURE + "CREATE POLICY p ON {0} FOR SELECT USING (true)", OWN, "INSERT no row"),
    "no_updates": (SECURE + "CREATE POLICY p ON {0} USING (true) WITH CHECK (false)", EXISTING,
                   "UPDATE no row"),
    "restricted": (SECURE + """CREATE POLICY p ON {0} USING (true);
                   CREATE POLICY q ON {0} AS RESTRICTIVE FOR INSERT WITH CHECK (false)""", OWN,
                   "INSERT no row"),
    "tenants": (ROW + SECURE + "CREATE POLICY p ON {0} USING (key = current_setting('app.id'))",
                EXISTING, "app.id"),
    "audited_insert": (AUDIT, OWN, "permission denied for table audit"),
    "audited_update": (ROW + AUDIT, EXISTING, "permission denied for table audit"),
    "bad_default": ("ALTER TABLE {0} ADD who text; "
                    "ALTER TABLE {0} ALTER who SET DEFAULT current_setting('app.id')", OWN,
                    "app.id"),
    "published": ("ALTER TABLE {0} REPLICA IDENTITY NOTHING; CREATE PUBLICATION p FOR TABLE {0}",
                  EXISTING, "replica identity")}

HOPEFUL = {
    "tenant": (SECURE + "CREATE POLICY p ON {0} USING (key LIKE 'ours:%')", OWN),
    "choosy": (ROW + "ALTER TABLE {0} ADD at date DEFAULT now(), ADD CHECK (value <> '0')", OWN),
    "numbered": (ROW + "ALTER TABLE {0} ADD id serial", OWN)}


def stores_of(database, cases):
    database.sql("""CREATE TABLE audit(key text);
                    CREATE FUNCTION audit() RETURNS trigger LANGUAGE plpgsql
                      AS 'BEGIN INSERT INTO audit VALUES (new.key); RETURN new; END';"""
                 + "".join(f"CREATE TABLE {name}({PLAIN}); {case[0].format(name)};"
                           for name, case in cases.items()))
    url = database.new_role("CREATE ON SCHEMA public", f"ALL ON {', '.join(cases)}",
                            "ALL ON ALL SEQUENCES IN SCHEMA public")
    return {name: database.store(url=url, table=name, **case[1]) for name, case in cases.items()}


def test_a_table_that_can_take_no_record_is_refused(new_daemon, database):
    stores = stores_of(database, HOPELESS)
    report = check(new_daemon(stores=stores), status=1)
    for name, (_, _, phrase) in HOPELESS.items():
        assert phrase in report[name].get("error", ""), name
    assert "a trial write" in new_daemon(store=stores["audited_insert"]).refusal()


def test_a_table_that_can_take_some_records_passes_and_is_left_as_it_was(new_daemon, database):
    stores = stores_of(database, {**HOPEFUL, "audited": (ROW + AUDIT, OWN)})
    database.sql("GRANT INSERT ON audit TO PUBLIC")
    content = "TABLE tenant; TABLE choosy; TABLE audited; TABLE audit; TABLE numbered_id_seq"
    before = database.sql(content)
    daemon = new_daemon(stores=stores)
    check(daemon, status=0)
    daemon.start().stop()
    assert database.sql(content) == before


@pytest.mark.parametrize("change", ["ENABLE ROW LEVEL SECURITY", "ADD owner text NOT NULL"])
def test_a_claim_table_that_can_take_no_claim_is_refused(new_daemon, database, store, change):
    new_daemon(store=store).start().stop()
    database.sql(f"TRUNCATE weir_claims; ALTER TABLE weir_claims {change}")
    daemon = new_daemon(store={**store, "url": database.new_role("ALL ON kv, weir_claims")})
    assert "cannot write the `claim_table`" in check(daemon, status=1)["default"]["error"]


@pytest.mark.parametrize("options", ["", "?target_session_attrs=any"])
def test_a_read_only_session_is_refused(new_daemon, database, store, options):
    database.sql(f"ALTER DATABASE {database.name} SET default_transaction_read_only = on")
    daemon = new_daemon(store={**store, "url": database.url + options, "claim": "assume"})
    assert "read-only" in weir("check", "-c", daemon.write_config(), status=1).stdout
