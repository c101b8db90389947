"""The dashboard, against Grafana's own TypeScript types."""

import copy
import json

import pytest

from programs import need, run
from prometheus import DASHBOARD

SCHEMA = "@grafana/schema@13.2.3"

PRELUDE = """
import type * as schema from '@grafana/schema';
import type * as stat
  from '@grafana/schema/dist/esm/raw/composable/stat/panelcfg/x/StatPanelCfg_types.gen';
import type * as timeseries
  from '@grafana/schema/dist/esm/raw/composable/timeseries/panelcfg/x/TimeSeriesPanelCfg_types.gen';

// JSON holds an enum's values, not its members.
type Json<T> = T extends string ? `${T}` : T extends object ? {[K in keyof T]: Json<T[K]>} : T;
// Grafana fills in the options that a panel leaves out.
type Options = {stat: Partial<stat.Options>, timeseries: Partial<timeseries.Options>};
type Custom = {stat: never, timeseries: timeseries.FieldConfig};
"""


def typed_parts(dashboard):
    """Each part of the JSON with its type. The dashboard's own type leaves the panels' open."""
    yield "schema.Dashboard", dashboard
    for panel in dashboard["panels"]:
        if panel["type"] == "row":
            continue
        yield f"Options['{panel['type']}']", panel["options"]
        custom = f"Custom['{panel['type']}']"
        if "custom" in panel["fieldConfig"]["defaults"]:
            yield custom, panel["fieldConfig"]["defaults"]["custom"]
        for override in panel["fieldConfig"]["overrides"]:
            for each in override["properties"]:
                name = each["id"].removeprefix("custom.")
                yield "schema.FieldConfig" if name == each["id"] else custom, {name: each["value"]}


@pytest.fixture(scope="module")
def compile_types(tmp_path_factory):
    need("npm", "node")
    folder = tmp_path_factory.mktemp("types")
    run("npm", "install", "--prefix", folder, "--ignore-scripts", "--no-audit", "--no-fund",
        SCHEMA, "typescript@5")

    def compile_(dashboard, ok):
        parts = [f"export const part{number}: Json<{kind}> = {json.dumps(part, indent=1)};"
                 for number, (kind, part) in enumerate(typed_parts(dashboard))]
        (folder / "dashboard.ts").write_text("\n".join([PRELUDE, *parts]))
        return run("node_modules/.bin/tsc", "--noEmit", "--strict", "--skipLibCheck", "--target",
                   "es2022", "--module", "preserve", "dashboard.ts", cwd=folder, ok=ok).stdout

    return compile_


def test_the_dashboard_has_grafanas_types(compile_types):
    compile_types(DASHBOARD, ok=True)


def test_the_check_finds_a_wrong_key_or_value(compile_types):
    broken = copy.deepcopy(DASHBOARD)
    broken["panels"][0]["options"]["graphMode"] = "aera"
    broken["panels"][-1]["fieldConfig"]["defaults"]["custom"]["fillOpactiy"] = 1
    broken["panels"][-1]["gridPos"]["width"] = 1
    errors = compile_types(broken, ok=False)
    assert all(word in errors for word in ("aera", "fillOpactiy", "width"))
