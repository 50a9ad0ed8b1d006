"""Who holds each node on each day, against looking at every day and row in turn."""

import random
from datetime import date, timedelta

import polars as pl
import pytest

from tpm_pipeline.methods.tracing.customers import owners

DAYS = [date(2024, 2, 20) + timedelta(days=n) for n in range(15)]
SCHEMA = {
    "node": pl.String,
    "customer": pl.String,
    "share": pl.Float64,
    "from_date": pl.Date,
    "to_date": pl.Date,
}


@pytest.mark.parametrize("seed", range(20))
def test_owners_are_those_in_force_on_each_day(seed):
    pick = random.Random(seed).choice
    shares, firsts, lasts = [None, 0, 0.25, 0.5], [None, *DAYS[:9]], [None, date.max, *DAYS[5:]]
    rows = [(pick("ABC"), pick("xyz"), pick(shares), pick(firsts), pick(lasts)) for _ in range(seed)]
    days = [(node, day) for day in DAYS for node in "ABCD" if pick([True, True, False])]
    expected = {}
    for node, day in days:
        held = [
            (customer, 1 if share is None else share)
            for at, customer, share, first, last in rows
            if at == node and share != 0 and (first or day) <= day <= (last or day)
        ] or [(f"unmapped:{node}", 1)]
        for customer, share in held:
            key = node, day, customer
            expected[key] = expected.get(key, 0) + share / sum(part for _, part in held)

    found = owners(
        pl.DataFrame(days, ["node", "trading_date"], orient="row"), pl.DataFrame(rows, SCHEMA, orient="row")
    )
    assert found.height == len(expected)
    assert {row[:3]: row[3] for row in found.iter_rows()} == pytest.approx(expected)
