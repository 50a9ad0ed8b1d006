"""Which bus each node is on, from a vSPD run's input GDX file of either generation. Needs the gdx extra."""

import subprocess
import sys
from importlib.util import find_spec
from io import BytesIO
from pathlib import Path
from typing import Any

import polars as pl

from tpm_pipeline.contracts.errors import TpmError

from . import cells, vspd

MAGIC = b"GAMSGDX"
_OLD = (
    "i_TradePeriodNodeBusAllocationFactor",
    "i_TradePeriodBusElectricalIsland",
    "i_DateTimeTradePeriodMap",
)
_NEW = ("i_dateTimeNodeBusAllocationFactor", "i_dateTimeBusElectricalIsland", "i_dateTimeTradePeriodMap")
_CASES = "i_caseDefn"
_SECONDS = 300


def installed() -> bool:
    return bool(find_spec("gams") and find_spec("gamspy_base"))


def _extract(path: str) -> pl.DataFrame:
    import gams.transfer
    import gamspy_base

    container = gams.transfer.Container(path, system_directory=gamspy_base.directory)

    if not container.data:
        raise ValueError("a GDX file cut short reads as empty")

    def symbol(name: str, *last: str) -> pl.DataFrame:
        """Columns are known by position. From v5 the first is the case id."""
        records: Any = container[name].records
        names = ["case_id", *last][-len(records.columns) :]
        texts = {new: list(map(str, records.iloc[:, i])) for i, new in enumerate(names)}
        return pl.DataFrame(texts)

    if _OLD[0] not in container and _NEW[0] not in container:
        return pl.DataFrame(schema={"when": pl.String})
    factors, islands, periods = _OLD if _OLD[0] in container else _NEW
    time = "period" if factors == _OLD[0] else "when"
    rows = symbol(factors, time, "node", "bus", "bus_share").with_columns(
        pl.col("bus_share").cast(pl.Float64)
    )
    case = [name for name in ("case_id", time) if name in rows.columns]
    if islands in container and container[islands].records is not None:
        live = symbol(islands, time, "bus", "island").filter(pl.col("island").cast(pl.Float64) != 0)
        on_live = rows.join(live, on=[*case, "bus"], how="semi")
        rows = pl.concat([on_live, rows.join(on_live, on=[*case, "node"], how="anti")])
    if "case_id" in case and _CASES in container and container[_CASES].records is not None:
        run_times = symbol(_CASES, "name", "run_time", "text").select("case_id", "run_time")
        rows = rows.join(run_times.unique("case_id", keep="first"), on="case_id", how="left")
    return rows.join(symbol(periods, "when", "period", "text").drop("text"), on=case).sort(
        *case, "node", "bus"
    )


def read(path: Path, label: str) -> pl.DataFrame:
    """Rows of the layout vspd.NODE_BUSES; none if it is not an input file."""
    # The GDX library is native code that can crash on a damaged file, so it gets a process of its own.
    command = [sys.executable, "-P", "-m", __name__, str(path)]
    try:
        done = subprocess.run(command, capture_output=True, check=True, timeout=_SECONDS)
        rows = pl.read_ipc_stream(BytesIO(done.stdout))
    except (subprocess.SubprocessError, pl.exceptions.PolarsError, OSError):
        raise TpmError(
            f"{label}: the GDX file is truncated or damaged, or not named *.gdx. Download it again."
        ) from None
    times = cells.by_value(rows["when"], "time")
    problem = pl.lit(f"{label}: DateTime '") + pl.col("when") + "' " + times["mend"] + "."
    rows = rows.with_row_index("row", 1).with_columns(
        times["repeated"], interval_start=times["value"], problem=problem
    )
    # A file may label all 48 half-hours of the day in September that has only 46.
    rows = rows.filter(~times["mend"].str.contains("daylight saving skips").fill_null(False))
    return pl.concat([vspd.NODE_BUSES.empty().drop("source"), rows.drop("when")], how="diagonal_relaxed")


if __name__ == "__main__":
    _extract(sys.argv[1]).write_ipc_stream(sys.stdout.buffer)
