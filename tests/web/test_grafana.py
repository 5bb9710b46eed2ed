"""Runs the queries of the Grafana dashboard, with its variables filled in as Grafana would."""

import json

import pytest

from daq.times import parse_time
from tests.support.dashboard import SITE
from tests.support.stands import ROOT

DASHBOARD = json.loads((ROOT / "deploy" / "grafana-dashboard.json").read_text(encoding="utf-8"))
QUERIES = {
    **{one["name"]: one["query"] for one in DASHBOARD["templating"]["list"] if one["type"] == "query"},
    **{panel["title"]: target["rawSql"] for panel in DASHBOARD["panels"] for target in panel["targets"]},
}
VARIABLES = {
    "${site:sqlstring}": f"'{SITE}'",
    "${module:sqlstring}": "'mini'",
    "${channel:raw}": "ghi",
    "$__from": parse_time("2025-10-18"),
    "$__to": parse_time("2025-10-19"),
    "$__interval_ms": 600_000,
}


@pytest.mark.parametrize("title", QUERIES)
def test_each_query_finds_this_site_and_no_other(postgresql, postgresql_stand, title):
    def run(variables):
        query = QUERIES[title]
        for name, value in variables.items():
            query = query.replace(name, str(value))
        return postgresql.execute(query, postgresql_stand.database.url)

    rows = run(VARIABLES)
    assert any(row[-1] for row in rows)
    assert title == "site" or run(VARIABLES | {"${site:sqlstring}": "'elsewhere'"}) in ([], [(0,)])
