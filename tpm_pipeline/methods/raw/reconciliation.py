"""Whether the metered and dispatch datasets agree with the cases on each point of connection's energy."""

from typing import NamedTuple

import polars as pl

from tpm_pipeline.methods.raw.datasets import metered_by_point
from tpm_pipeline.methods.sums import totals
from tpm_pipeline.methods.tracing.customers import POINT_OF_CONNECTION

_POINT = "point_of_connection"
_GAP_MWH = (pl.col("cases_mwh") - pl.col("source_mwh")).abs()


class Dataset(NamedTuple):
    source: str
    """Its name, as [volumes] source has it."""
    volumes: pl.DataFrame
    """Half-hourly, as volumes.half_hours gives them."""
    covered: pl.DataFrame
    """Each interval_start and direction that it has data for."""


def metered_dataset(readings: pl.DataFrame) -> Dataset:
    """Offtake and injection come in separate files, so a half-hour may have only one of them."""
    covered = readings.select("interval_start", "direction").unique()
    return Dataset("metered", metered_by_point(readings), covered)


def dispatch_dataset(volumes: pl.DataFrame) -> Dataset:
    """Each of its half-hours covers both directions."""
    directions = pl.DataFrame({"direction": ["offtake", "injection"]})
    covered = volumes.select("interval_start").unique().join(directions, how="cross")
    return Dataset("dispatch", volumes, covered)


def _netted(volumes: pl.DataFrame) -> pl.DataFrame:
    """Each point of connection's net MWh in each half-hour, in a row for each direction."""
    net_offtake = totals(
        volumes.with_columns(POINT_OF_CONNECTION.alias(_POINT)),
        ["interval_start", _POINT],
        mwh=(pl.col("offtake_mw") - pl.col("injection_mw")) / 2,
    )
    offtake = net_offtake.with_columns(pl.col("mwh").clip(0), direction=pl.lit("offtake"))
    injection = net_offtake.with_columns((-pl.col("mwh")).clip(0), direction=pl.lit("injection"))
    return pl.concat([offtake, injection])


def _energy_in_common_half_hours(cases: pl.DataFrame, dataset: Dataset) -> pl.DataFrame:
    """cases_mwh, source_mwh and hours, by point of connection and direction."""
    in_common = dataset.covered.join(cases, on="interval_start", how="semi")
    in_cases = _netted(cases).rename({"mwh": "cases_mwh"})
    in_dataset = _netted(dataset.volumes).rename({"mwh": "source_mwh"})
    both = pl.concat([in_cases, in_dataset], how="diagonal").join(
        in_common, on=["interval_start", "direction"]
    )
    energy = totals(both.fill_null(0.0), [_POINT, "direction"], "cases_mwh", "source_mwh")
    return energy.join(in_common.group_by("direction").agg(hours=pl.len() / 2), on="direction")


def reconcile(cases: pl.DataFrame, dataset: Dataset, share: float, mw: float) -> pl.DataFrame:
    """Two figures agree if they are within `share` of the larger, or within `mw` on average."""
    larger_mwh = pl.max_horizontal("cases_mwh", "source_mwh")
    tolerance_mwh = pl.max_horizontal(share * larger_mwh, mw * pl.col("hours"))
    energy = _energy_in_common_half_hours(cases, dataset).filter(larger_mwh > 0)
    return energy.with_columns(agrees=_GAP_MWH.le(tolerance_mwh), source=pl.lit(dataset.source))


def disagreements(reconciled: pl.DataFrame) -> list[str]:
    """The rows that do not agree, in words, the largest gap first."""
    rows = reconciled.filter(~pl.col("agrees")).sort(_GAP_MWH, descending=True)
    columns = rows.select(_POINT, "direction", "source", "source_mwh", "cases_mwh")
    return [
        f"{point} {direction} ({source_mwh:,.1f} MWh {source}, {cases_mwh:,.1f} in cases)"
        for point, direction, source, source_mwh, cases_mwh in columns.iter_rows()
    ]
