"""The runs in vSPD's files: which rows are of which run, what kind each is, and which files go together."""

import re
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime, timedelta
from os.path import commonprefix
from pathlib import PurePosixPath
from typing import Any

import numpy as np
import polars as pl

from tpm_pipeline.contracts.calendar import INSTANT, show
from tpm_pipeline.contracts.codes import AS_CATEGORIES, AS_TEXT, all_different
from tpm_pipeline.contracts.errors import TpmError
from tpm_pipeline.contracts.market import CASE_TYPES

from . import cells, repeated_hour
from .cases import is_case_id, read_case_id

RUN = ["source", "interval_start", "run"]
_NAMED_TYPE = re.compile(r"(FP|RTDP|RTD|RTP|[PN]RS[SL]|WDS)[_\d]")
_NAMED_TYPES = {"FP": "final_pricing", "RTD": "real_time_dispatch", "RTDP": "real_time", "RTP": "real_time"}
# The Authority names a case's files like RTD_202502261155_<case id>_<local run time>.
_NAMED_CASE = re.compile(r"(?<!\d)(\d{17,18})(?!\d)(?:_(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)(\d\d)(?!\d))?")
_REPORT = r"(?i)_?(?:(?:Branch|Node|Bus)Results|NodeBus)[^/]*$"
_MOST_LEAD_OF_DISPATCH = timedelta(minutes=10)


def _stem(source: pl.Expr) -> pl.Expr:
    """What the names of one run's files have in common."""
    return source.cast(pl.String).str.replace(_REPORT, "")


def marked_stems(tables: Iterable[pl.DataFrame]) -> list[str]:
    """The sets of files in which any marks the second pass of April's repeated hour."""
    files = pl.concat(repeated_hour.marked_files(rows, "source") for rows in tables)
    return files.to_frame().select(_stem(pl.col("source"))).to_series().to_list()


def _with_passes(rows: pl.DataFrame, entity: Sequence[str], stems: Sequence[str]) -> pl.DataFrame:
    """With the repeated hour decided, by the strongest evidence that there is."""
    rows = repeated_hour.by_period(repeated_hour.by_mark(rows.cast(AS_TEXT), "source"))
    # A file may lack the second pass that the rest of its set marks. One that holds both passes without
    # the mark has every row twice, and is left to the order of its rows.
    once_each = pl.struct("interval_start", "run", *entity).is_unique().all().over("source", "repeated")
    rows = repeated_hour.decide(rows, pl.when(_stem(pl.col("source")).is_in(stems) & once_each).then(False))
    rows = rows.with_columns(file_run=pl.col("source") + pl.col("run"))
    rows = repeated_hour.by_row_order(rows, "file_run", entity).drop("file_run")
    begins = {case_id: read_case_id(case_id)[1] for case_id in rows["case_id"].drop_nulls().unique()}
    stamp = pl.col("run").replace_strict(begins, default=None, return_dtype=INSTANT)
    rows = repeated_hour.by_stamp(rows, stamp)
    return repeated_hour.by_row_order(rows, "source", entity).cast(AS_CATEGORIES)


def with_runs(rows: pl.DataFrame, entity: Sequence[str], stems: Sequence[str]) -> pl.DataFrame:
    """With `run`, which tells a file's runs of one interval apart, and with the repeated hour decided."""
    given = [name for name in ("case_id", "run_time") if rows[name].null_count() < rows.height]
    rows = rows.with_columns(run=pl.coalesce(*given, pl.lit("", pl.Categorical)))
    return _with_passes(rows, entity, stems) if rows["repeated"].any() else rows


def with_twins_numbered(rows: pl.DataFrame, entity: Sequence[str]) -> pl.DataFrame:
    """Cases solved in the same second share a run time. The second one's run becomes 'time (2)', and so on.

    Most of an interval's rows must come again, so that a stray copy of a row is still refused as one.
    """
    known_by_time = pl.col("case_id").is_null() & pl.col("run_time").is_not_null()
    if rows["run_time"].null_count() == rows.height or all_different(rows, [*RUN, *entity]):
        return rows
    rows = rows.with_columns(
        copy=pl.int_range(pl.len()).over(*RUN, *entity), copies=pl.len().over(*RUN, *entity)
    )
    copy, copies = pl.col("copy"), pl.col("copies")
    mostly_repeated = ((copies > 1).filter(copy == 0).mean() > 0.5).over(RUN)
    # Where the cases' grids differ, a name that only one has belongs with the rows above it.
    twin = pl.when(copies == copies.max().over(RUN)).then(copy).otherwise(copy.cum_max().over(RUN))
    numbered = pl.format("{} ({})", pl.col("run").cast(pl.String), twin + 1).cast(pl.Categorical)
    run = pl.when(known_by_time & mostly_repeated & (twin > 0)).then(numbered).otherwise("run")
    return rows.with_columns(run=run).drop("copy", "copies")


def _starts_a_run(*names: str) -> pl.Expr:
    return pl.any_horizontal(pl.col(name).ne_missing(pl.col(name).shift()) for name in [*RUN, *names])


def runs_in(rows: pl.DataFrame, *kept: str) -> pl.DataFrame:
    """A row for each run of each interval in each file."""
    return rows.select(*RUN, *kept).filter(_starts_a_run(*kept)).cast(AS_TEXT).unique(maintain_order=True)


def in_cases(rows: pl.DataFrame, matches: pl.DataFrame) -> pl.DataFrame:
    """The rows once for each case that their run goes with. Rows come in long stretches of one run."""
    first = np.flatnonzero(rows.select(_starts_a_run()).to_series().to_numpy())
    stretches = (
        rows.select(RUN)[first]
        .cast(AS_TEXT)
        .with_columns(first=first, count=np.diff(first, append=rows.height))
    )
    taken = stretches.join(matches, on=RUN).sort("first", "case")
    count = taken["count"].to_numpy()
    if not np.array_equal(taken["first"], first):
        rows = rows[
            np.arange(count.sum()) + np.repeat(taken["first"].to_numpy() - count.cumsum() + count, count)
        ]
    return rows.with_columns(case=np.repeat(taken["case"].to_numpy(), count))


def _case_in_name(source: str) -> tuple[str | None, str | None]:
    """The case id and run time in a file's name, where it has them."""
    match = _NAMED_CASE.search(PurePosixPath(source).name)
    if not match or not is_case_id(match[1]):
        return None, None
    return match[1], "{}-{}-{} {}:{}:{}".format(*match.groups()[1:]) if match[2] else None


def _known_cases(tables: Iterable[pl.DataFrame]) -> pl.DataFrame:
    """The cases of each interval for which some file gives both id and run time, in its rows or its name."""
    runs = pl.concat(runs_in(rows, "case_id", "run_time") for rows in tables)
    names = pl.DataFrame(
        [(source, *_case_in_name(source)) for source in runs["source"].unique()],
        dict.fromkeys(["source", "case_id", "run_time"], pl.String),
        orient="row",
    )
    by_name = runs.select("source", "interval_start").join(names, on="source")
    known = pl.concat([runs.select(by_name.columns), by_name]).drop_nulls()
    times = cells.by_value(known["run_time"], "time")["value"]
    return known.select("interval_start", known_id="case_id", known_time=times).drop_nulls().unique()


def _with_run_times(runs: pl.DataFrame, known: pl.DataFrame) -> pl.DataFrame:
    """With `run_time` as an instant, and `ids`: the run's case id, or those that were solved at that time."""
    times = cells.by_value(runs["run_time"], "time")
    runs = runs.with_columns(run_time=times["value"], time_is_repeated=times["repeated"])
    ids = known.group_by("interval_start", run_time="known_time").agg(ids=pl.col("known_id").sort())
    times_of_ids = known.group_by(run="known_id").agg(pl.col("known_time").max())
    runs = runs.join(ids, on=["interval_start", "run_time"], how="left", maintain_order="left")
    runs = runs.join(times_of_ids, on="run", how="left", maintain_order="left")
    # A run is solved as its first interval starts, which shows the pass of a run time in the repeated hour.
    run_time, first_interval = pl.col("run_time"), pl.col("interval_start").min().over("source", "run")
    in_second_pass = pl.col("time_is_repeated") & (first_interval - run_time >= pl.duration(minutes=30))
    run_time = pl.when(in_second_pass).then(run_time + pl.duration(hours=1)).otherwise(run_time)
    return runs.with_columns(run_time=pl.coalesce(run_time, "known_time"))


def _case_ids(run: Mapping[str, Any]) -> list[str]:
    """The run's own case id, or else those that the names of files suggest."""
    if is_case_id(run["run"]):
        return [run["run"]]
    named_id = _case_in_name(run["source"])[0]
    if named_id and (not run["ids"] or named_id in run["ids"]):
        return [named_id]
    return run["ids"] or []


def _type_by_name(source: str) -> str | None:
    match = _NAMED_TYPE.match(PurePosixPath(source).name.upper())
    return _NAMED_TYPES.get(match[1], "forecast") if match else None


def _type_by_times(run: Mapping[str, Any]) -> str:
    """Before v4, vSPD gave no run time, and mostly solved final pricing."""
    if not run["run"]:
        return "final_pricing"
    run_time: datetime | None = run["run_time"]
    looks_ahead = run_time is not None and run["interval_start"] - run_time > _MOST_LEAD_OF_DISPATCH
    return "forecast" if looks_ahead or run["intervals"] > 1 else "real_time_dispatch"


def _case_type(run: Mapping[str, Any]) -> str:
    """By the case id, or else the file's name, or else the times. In doubt, the lesser kind."""
    by_id = [read_case_id(case_id)[0] for case_id in _case_ids(run)]
    if by_id and None not in by_id:
        return max(filter(None, by_id), key=CASE_TYPES.index)
    guess = _type_by_name(run["source"]) or _type_by_times(run)
    if by_id:
        # The codes of final pricing and of dispatch are known, so an unknown code is neither.
        return max(guess, "real_time", key=CASE_TYPES.index)
    if guess == "final_pricing" and run["within_half_hours"]:
        return "real_time_dispatch"
    return guess


def _refuse_rival_replays(runs: pl.DataFrame) -> None:
    """Two files of one case, or of no stated case, are likely to be two scenarios: the user must choose."""
    not_by_time = runs.filter(pl.col("run").ne_missing(pl.col("run_time")) & ~is_twin())
    rivals = not_by_time.filter(pl.struct("interval_start", "run").is_duplicated())
    if rivals.height:
        rivals = rivals.sort("interval_start", "run", "source")
        raise TpmError(
            f"{rivals['source'][0]} and {rivals['source'][1]} both hold {show(rivals['interval_start'][0])}, and "
            "nothing shows which run is the later. Keep one in this study."
        )


def is_twin() -> pl.Expr:
    """Whether a run is one that `with_twins_numbered` gave a number."""
    return pl.col("run").str.contains(r" \(\d+\)$")


def cases_of(branches: pl.DataFrame, companions: Iterable[pl.DataFrame]) -> pl.DataFrame:
    """The rows of Cases.cases: one for each run of each interval in the branch results."""
    runs = runs_in(branches, "run_time", "repeated").sort("repeated", descending=True, maintain_order=True)
    runs = runs.unique(RUN, keep="first", maintain_order=True)
    _refuse_rival_replays(runs)
    runs = _with_run_times(runs, _known_cases([branches, *companions])).with_columns(
        intervals=pl.len().over("source", "run"),
        within_half_hours=(pl.col("interval_start").dt.minute() % 30 != 0).any().over("source", "run"),
    )
    rows = list(runs.iter_rows(named=True))
    begins = pl.Series([read_case_id(run["run"])[1] for run in rows], dtype=INSTANT)
    file_name = pl.col("source").str.split("/").list.last()
    return runs.select(
        *RUN,
        "run_time",
        case=pl.int_range(pl.len(), dtype=pl.UInt32),
        case_id=pl.when(pl.col("run") != "").then("run").otherwise(file_name),
        known_id=pl.Series([min(_case_ids(run), default=None) for run in rows], dtype=pl.String),
        case_type=pl.Series([_case_type(run) for run in rows], dtype=pl.String),
        begins=pl.coalesce(begins, "run_time"),
        reason=pl.when("repeated").then(pl.lit(repeated_hour.AMBIGUOUS)),
    )


def _with_shared_path(pairs: pl.DataFrame) -> pl.DataFrame:
    """Adds `shared_path`: how many characters the paths of the case's file and of the other file start with alike."""
    files = pairs.select("case_source", "source").unique()
    lengths = [len(commonprefix(pair)) for pair in files.iter_rows()]  # noqa: RUF071 (by character, on purpose)
    files = files.with_columns(shared_path=pl.Series(lengths, dtype=pl.Int64))
    return pairs.join(files, on=["case_source", "source"])


def _may_be_the_cases_run(has_gaps: bool) -> pl.Expr:
    """Whether a run that is not named as the case is may yet be its own, as the file's only run of the interval."""
    runs = pl.col("run", "case_run")
    is_unnamed = pl.any_horizontal(runs == "")
    if has_gaps:
        return pl.col("is_only_run") & is_unnamed
    # Excel or pandas rounds a case id, and Excel drops a run time's seconds, in just the files that it saved.
    may_be_resaved = pl.any_horizontal(runs.str.contains(r"[Ee]\+|:"))
    return pl.col("is_only_run") & (is_unnamed | may_be_resaved)


def _without_decimals(run: str) -> pl.Expr:
    """A case id that was saved as a number can end in .0."""
    return pl.col(run).str.replace(r"\.0+$", "")


def matched(cases: pl.DataFrame, rows: pl.DataFrame, has_gaps: bool = False) -> pl.DataFrame:
    """For each case, the run in another file that goes with it. `has_gaps` where a file may omit a run."""
    runs = runs_in(rows).with_columns(is_only_run=pl.len().over("source", "interval_start") == 1)
    cases = cases.select("case", "interval_start", "known_id", case_source="source", case_run="run")
    is_same_run = _without_decimals("run") == _without_decimals("case_run")
    has_its_id = (_without_decimals("run") == pl.col("known_id")).fill_null(False)
    file_has_its_id = pl.col("source").str.contains(pl.col("known_id"), literal=True).fill_null(False)
    pairs = cases.join(runs, on="interval_start")
    possible = pairs.filter(is_same_run | has_its_id | _may_be_the_cases_run(has_gaps))
    best_first = _with_shared_path(possible).sort(
        [is_same_run, has_its_id | file_has_its_id, "shared_path", "source"],
        descending=[True, True, True, False],
    )
    return best_first.unique("case", keep="first").select("case", *RUN)
