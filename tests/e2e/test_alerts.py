"""The alerting rules, and the sections of the manual to which they and the dashboard point."""

import re
import subprocess

from harness import TIMEOUT
from prometheus import ALERTS, PANELS
from stubs import ROOT

CASES = ROOT / "tests/e2e/alert_cases.yaml"
SECTIONS = re.findall(r"^## (.*)$", (ROOT / "docs/operations.md").read_text(), re.MULTILINE)
NAMES = re.findall(r"- alert: (\w+)", ALERTS.read_text())


def test_each_alert_fires_on_its_fault_and_not_before():
    subprocess.run(["promtool", "test", "rules", CASES], check=True, timeout=TIMEOUT)


def test_each_alert_has_a_case_and_is_in_the_manual():
    assert set(re.findall(r"alertname: (\w+)", CASES.read_text())) == set(NAMES)
    manual = (ROOT / "docs/monitoring.md").read_text()
    assert re.findall(r"^\| `(Weir\w+)`", manual, re.MULTILINE) == NAMES


def test_each_alert_points_to_a_section_of_the_manual():
    anchors = {re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in SECTIONS}
    links = re.findall(r"runbook: docs/operations.md#(\S+)", ALERTS.read_text())
    assert len(links) == len(NAMES) and set(links) <= anchors


def test_the_sections_that_panels_name_exist():
    named = {title for panel in PANELS.values()
             for title in re.findall(r'"([^"]+)" in docs/operations.md', panel["description"])}
    assert named and named <= set(SECTIONS)
