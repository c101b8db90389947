"""`weir admit`."""

import json
import random
import re

import pytest

from harness import weir

POLICIES = ["mopt", "always", "second-hit", "random", "weir"]


def trace(keys):
    """A second apart, of 1 KiB each, and every other one a write, which makes no difference."""
    return "time,op,key\n" + "".join(f"{i},{'rw'[i % 2]},{key}\n" for i, key in enumerate(keys))


def skewed(requests=3001, keys=1000):
    return random.Random(1).choices(range(keys), [1 / (i + 1) for i in range(keys)], k=requests)


def admit(keys, *flags):
    return json.loads(weir("admit", "-", "--json", *flags, stdin=trace(keys)).stdout)


def by_policy(report):
    return {result["policy"]: result for result in report["results"]}


def test_the_papers_example_at_each_alpha():
    report = admit("abcaab", "--slots", 2, "--alpha", "0.5,2")
    assert [(r["alpha"], r["policy"]) for r in report["results"]] == [
        (alpha, policy) for alpha in (0.5, 2) for policy in POLICIES]
    assert [(r["hits"], r["writes"], r["utility"]) for r in report["results"][:3]] == [
        (3, 2, 2), (1, 5, -1.5), (1, 2, 0)]
    assert not report["sampled"]


def test_at_alpha_zero_the_rule_is_a_plain_cache():
    results = by_policy(admit(skewed(), "--slots", 50, "--alpha", 0))
    assert results["weir"] == {**results["always"], "policy": "weir"}


def test_the_rule_beats_a_coin_that_makes_as_many_writes():
    results = by_policy(admit(skewed(), "--slots", 50, "--alpha", 2))
    assert results["random"]["writes"] == results["weir"]["writes"]
    assert results["random"]["hits"] < results["weir"]["hits"] < results["mopt"]["hits"]


def test_a_seed_repeats_the_coin():
    runs = [admit(skewed(), "--slots", 50, "--alpha", 2, "--seed", seed) for seed in (0, 0, 1)]
    assert runs[0] == runs[1] != runs[2]


@pytest.mark.parametrize("budget", ["120", "4%", "144KiB/h", "24KiB/10min"])
def test_a_budget_is_spent_and_not_exceeded(budget):
    report = admit(skewed(), "--slots", 50, "--write-budget", budget)
    results = by_policy(report)
    assert report["write_budget"] == 120
    assert 108 <= results["weir"]["writes"] <= 120 and results["mopt"]["writes"] <= 120
    cheaper = admit(skewed(), "--slots", 50, "--alpha", results["mopt"]["alpha"] - 0.001)
    assert by_policy(cheaper)["mopt"]["writes"] > 120


def test_a_budget_of_nothing_writes_nothing():
    results = by_policy(admit("aaab", "--slots", 1, "--write-budget", 0))
    assert [results[policy]["writes"] for policy in ("mopt", "random", "weir")] == [0, 0, 0]
    assert results["mopt"]["alpha"] == 2


def test_the_report_says_when_the_optimum_is_sampled():
    flags = ["--slots", 2, "--alpha", 1, "--loops", 20_000]
    assert "sampled by key" in weir("admit", "-", *flags, stdin=trace("abcaab")).stdout
    report = admit("abcaab", *flags)
    assert report["sampled"] and by_policy(report)["mopt"]["hits"] == 99_998


def test_the_page_plots_every_policy_and_fetches_nothing(tmp_path):
    path = tmp_path / "a<b>.csv"
    path.write_text(trace(skewed()))
    assert "second-hit" in weir("admit", path, "--slots", 50, "--html", tmp_path / "p.html").stdout
    page = (tmp_path / "p.html").read_text()
    assert page.count("<polyline") == 5 and page.count("<circle") == 15 and "<b>" not in page
    assert not re.search(r"<script|<link|src=|href=|url\(|\bnan\b|\binf\b", page)
    assert "overwrite" in weir("admit", path, "--slots", 5, "--html", path, status=2).stderr


@pytest.mark.parametrize("flags, named", [
    ([], "--slots"), (["--slots", "0"], "--slots"), (["--slots", "1e99"], "--slots"),
    *((["--slots", "1", "--alpha", alpha], "--alpha") for alpha in ("-1", "nan", "inf", "two")),
    *((["--slots", "1", "--write-budget", budget], "--write-budget")
      for budget in ("-1", "5GiB", "5GiB/", "5GiB/0s", "5GiB/fortnight")),
    (["--slots", "1", "--write-budget", "5", "--alpha", "1"], "--write-budget")])
def test_a_bad_flag_is_named_before_the_trace_is_read(flags, named):
    assert named in weir("admit", "no-such-trace", *flags, status=2).stderr


def test_a_rate_needs_a_trace_with_times():
    done = weir("admit", "-", "--slots", 1, "--write-budget", "1GiB/day", stdin="op,key\nr,a\n",
                status=2)
    assert "spans no time" in done.stderr
