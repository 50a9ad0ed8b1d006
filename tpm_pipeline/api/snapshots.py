"""A model's snapshots, which have labels and weights where a market's intervals have times.

The plain format's reader knows only New Zealand's half-hours. So each snapshot is lent one, and its weight
takes the place of that half-hour's length before it is traced.
"""

from datetime import UTC, datetime

import polars as pl

from tpm_pipeline.contracts.errors import MOST_PROBLEMS, TpmError, refuse, some
from tpm_pipeline.sources import durations
from tpm_pipeline.sources.layout import Field, Layout
from tpm_pipeline.sources.tables import read_frame

FIRST_START = datetime(2020, 1, 1, tzinfo=UTC)
LAYOUT = Layout("snapshots", [Field("snapshot"), *durations.FIELDS])


def _check_in_both(rows: pl.DataFrame) -> None:
    alone = rows.filter(pl.col("source").n_unique().over("snapshot") == 1)
    firsts = alone.unique("snapshot", keep="first", maintain_order=True)
    refuse(
        [
            f"{source}, row {row}: the other frame has no rows for snapshot {snapshot}. Add them, or remove it."
            for source, row, snapshot in firsts.select("source", "row", "snapshot").iter_rows()
        ]
    )


def _check_weights(stated: pl.DataFrame, labels: pl.Series) -> None:
    """`stated` has the first row to give each snapshot each of its weights."""
    place = "{source}, row {row}: snapshot {snapshot} "
    negative = stated.filter(pl.col("hours") < 0).head(MOST_PROBLEMS)
    differing = stated.filter(~pl.col("snapshot").is_first_distinct()).head(MOST_PROBLEMS)
    refuse(
        [(place + "has {hours:g} hours. Give 0 or more.").format(**r) for r in negative.iter_rows(named=True)]
        + [
            (place + "has {hours:g} hours, unlike its earlier rows. Give it one weight.").format(**r)
            for r in differing.iter_rows(named=True)
        ]
    )
    if unweighted := sorted(set(labels) - set(stated["snapshot"])):
        raise TpmError(f"These snapshots have no hours, and others do: {some(unweighted)}. Fill them in.")
    if stated["hours"].sum() == 0:
        raise TpmError("Every snapshot has 0 hours, so there is no mean. Give at least one some hours.")


def _weights(rows: pl.DataFrame) -> pl.DataFrame:
    """Each snapshot's hours. Where none are given, all count alike."""
    snapshots = rows.select(pl.col("snapshot").unique().sort())
    in_either_column = pl.concat(
        rows.select("source", "row", "snapshot", hours=hours)
        for hours in (pl.col("hours"), pl.col("duration_minutes") / 60)
    )
    stated = in_either_column.drop_nulls("hours").unique(
        ["snapshot", "hours"], keep="first", maintain_order=True
    )
    if stated.is_empty():
        return snapshots.with_columns(hours=pl.lit(1.0))
    _check_weights(stated, snapshots["snapshot"])
    return stated.select("snapshot", "hours").sort("snapshot")


def as_intervals(frames: dict[str, pl.DataFrame]) -> tuple[dict[str, pl.DataFrame], pl.DataFrame]:
    """The frames with interval_start in place of snapshot and hours, and a row for each snapshot with all three."""
    labelled = {label: read_frame(rows, label, LAYOUT) for label, rows in frames.items()}
    both = pl.concat(labelled.values())
    _check_in_both(both)
    snapshots = _weights(both).with_columns(
        interval_start=pl.lit(FIRST_START) + pl.duration(minutes=30 * pl.int_range(pl.len()))
    )
    timed = {}
    for label, rows in frames.items():
        starts = labelled[label].join(snapshots, on="snapshot", maintain_order="left")["interval_start"]
        if len(starts) < rows.height:
            raise TpmError(f"{label} has a row with no snapshot. Fill it in, or remove the row.")
        read = [rows.columns[i] for positions in LAYOUT.find(rows.columns).values() for i in positions]
        timed[label] = rows.drop(read).with_columns(starts)
    return timed, snapshots
