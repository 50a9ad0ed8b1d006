"""Whom the draft of customers.csv gives a unit that is embedded in a network."""

import polars as pl

from tests.helpers import lookup
from tpm_pipeline.methods.raw.drafting import draft_customers


def test_an_embedded_unit_is_drafted_to_its_network():
    nodes = pl.DataFrame(
        [("AAA0331", None), ("AAA0331 WND0", "TRAD"), ("BBB2201 HYD0", "TRAD"), ("CCC2201 NEW0", "TRAD")],
        ["node", "trader"],
        orient="row",
    )
    points = pl.DataFrame(
        [("AAA0331", "LINE", "network"), ("BBB2201", "GENR", "generator"), ("BBB2201", "LINE", "network")],
        ["point_of_connection", "participant", "connection"],
        orient="row",
    )
    metered = points.select(
        "point_of_connection", "participant", direction=pl.lit("offtake"), mwh=1.0
    ).clear()
    assert lookup(draft_customers(nodes, points, metered), "node", "customer") == {
        "AAA0331": "LINE",
        "AAA0331 WND0": "LINE",
        "BBB2201 HYD0": "TRAD",
        "CCC2201 NEW0": "TRAD",
    }
