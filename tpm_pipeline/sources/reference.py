"""Reference files, read against their contracts. All of a file's problems are reported at once."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import polars as pl

from tpm_pipeline.contracts import reference
from tpm_pipeline.contracts.errors import nearest, refuse, some
from tpm_pipeline.contracts.investment_inputs import NewCustomers
from tpm_pipeline.contracts.other_methods import DemandAccounts, MeterReadings
from tpm_pipeline.contracts.rentals import ConnectionAssets, FtrPatterns
from tpm_pipeline.contracts.simple_method import HVDC
from tpm_pipeline.contracts.table import Contract, columns_of, key_of, name_of, types_of, validate

from . import irish_meters
from .cells import TYPES, Kind
from .tables import Field, Layout, open_table, repeats

SHARE_TOLERANCE = 1e-3
_SHORT_HEADERS = {"from_date": ("from_date", "from"), "to_date": ("to_date", "to")}


@dataclass(frozen=True)
class Reference:
    """A reference file's rows, each with its `row` in the file."""

    rows: pl.DataFrame
    label: str
    notes: list[str]

    def only(self, condition: pl.Expr) -> "Reference":
        return Reference(self.rows.filter(condition), self.label, self.notes)

    def unknown(self, column: str, known: set[str], where: str, likely: set[str] | None = None) -> list[str]:
        """A line for each row that names something unknown, with its nearest match.

        Given `likely`, the names that may have been meant, rows that resemble none of them share one line.
        """
        strangers = self.rows.filter(
            ~pl.col(column).is_in(pl.Series(sorted(known), dtype=pl.String).implode())
        )
        lines, others = [], []
        for row, name in strangers.select("row", column).iter_rows():
            match = nearest(name, known) if likely is None else nearest(name, likely, cutoff=0.8)
            if match or likely is None:
                lines.append(f"{self.label}, row {row}: {column} '{name}' is not in {where}.{match}")
            else:
                others.append(name)
        if others:
            lines.append(f"{self.label}: not in {where}: {some(dict.fromkeys(others))}.")
        return lines


def _limits(table: Contract, name: str) -> dict[str, Any]:
    return {k: v for check in columns_of(table)[name].checks for k, v in (check.statistics or {}).items()}


def _layout(table: Contract) -> Layout:
    fields = []
    for name, dtype in types_of(table).items():
        top = _limits(table, name).get("max_value")
        share = dtype == pl.Float64 and isinstance(top, float | int) and top < 2
        kind: Kind = "share" if share else next(kind for kind in TYPES if TYPES[kind] == dtype)
        kind = "month" if name == "month" else kind
        fields.append(Field(name, kind, not columns_of(table)[name].nullable, _SHORT_HEADERS.get(name, ())))
    return Layout(name_of(table), fields, by_people=True)


def _outside_limits(table: Contract, rows: pl.DataFrame, label: str) -> tuple[pl.DataFrame, list[str]]:
    problems = []
    for name in types_of(table):
        limits, value = _limits(table, name), pl.col(name)
        if isinstance(allowed := limits.get("allowed_values"), list | tuple | frozenset | set):
            folded = value.str.to_lowercase().str.replace_all(" kv", "kv").str.replace_all("[ -]", "_")
            rows = rows.with_columns(folded.replace({each.lower(): each for each in allowed}))
            bad, mend = ~value.is_in(list(allowed)), f"Use one of {', '.join(sorted(allowed))}."
        elif "max_value" in limits:
            bad = ~value.is_between(pl.lit(limits["min_value"]), pl.lit(limits["max_value"]))
            mend = "Give a part between 0 and 1, or a percentage with its % sign."
            if limits["max_value"] >= 2:
                mend = f"Give a number from {limits['min_value']} to {limits['max_value']}."
        elif "min_value" in limits:
            bad, mend = value < limits["min_value"], f"Give {limits['min_value']} or more."
        else:
            continue
        wrong = rows.filter(bad).select("row", name).iter_rows()
        problems += [f"{label}, row {row}: {name} cannot be {cell}. {mend}" for row, cell in wrong]
    return rows, problems


def _spelt_two_ways(rows: pl.DataFrame, column: str, label: str) -> list[str]:
    spellings = rows.unique(column, keep="first", maintain_order=True).group_by(
        pl.col(column).str.to_lowercase().alias("folded"), maintain_order=True
    )
    return [
        f"{label}, rows {some(numbers)}: {column} is spelt {' and '.join(map(repr, names))}. Use one spelling."
        for _, names, numbers in spellings.agg(column, "row").iter_rows()
        if len(names) > 1
    ]


def _share_problems(rows: pl.DataFrame, owned: str, label: str) -> list[str]:
    """On any day on which a node or a branch has customers, their shares sum to 1."""
    problems = []
    owners: dict[str, list[tuple[int, float, date, date]]] = {}
    for r in rows.iter_rows(named=True):
        start, end = r["from_date"] or date.min, r["to_date"] or date.max
        owners.setdefault(r[owned], []).append(
            (r["row"], 1 if r["share"] is None else r["share"], start, end)
        )
        if start > end:
            problems.append(f"{label}, row {r['row']}: to_date is before from_date. Swap them.")
    for name, spans in owners.items():
        changes = {s[2] for s in spans} | {s[3] + timedelta(days=1) for s in spans if s[3] < date.max}
        for day in sorted(changes):
            in_force = [s for s in spans if s[2] <= day <= s[3]]
            total = sum(s[1] for s in in_force)
            if in_force and abs(total - 1) > SHARE_TOLERANCE + 1e-12:
                when = "" if day == date.min else f" on {day}"
                noun = "rows" if len(in_force) > 1 else "row"
                may_overlap = total > 1 and len({s[2:] for s in in_force}) > 1
                hint = " Their dates overlap: a row holds on its to_date too." if may_overlap else ""
                problems.append(
                    f"{label}, {noun} {some(s[0] for s in in_force)}: the shares of {name} "
                    f"sum to {total:g}{when}. Make them sum to 1.{hint}"
                )
                break
    return problems


def _region_problems(rows: pl.DataFrame, label: str) -> list[str]:
    taken = rows.filter(pl.col("region") == HVDC)["row"]
    return _spelt_two_ways(rows, "region", label) + [
        f"{label}, row {row}: {HVDC} is the link's own region and holds no nodes. Use another name."
        for row in taken
    ]


def _one_of(rows: pl.DataFrame, one: str, other: str, label: str) -> list[str]:
    wrong = rows.filter(pl.col(one).is_null() == pl.col(other).is_null())["row"]
    return [f"{label}, row {row}: give either {one} or {other}." for row in wrong]


def _sums_off(rows: pl.DataFrame, by: str, value: pl.Expr, target: float, label: str) -> list[str]:
    sums = rows.group_by(by, maintain_order=True).agg("row", sum=value.sum())
    return [
        f"{label}, rows {some(numbers)}: {by} {name} sums to {total:g}. Make it sum to {target:g}."
        for name, numbers, total in sums.filter((pl.col("sum") - target).abs() > SHARE_TOLERANCE).iter_rows()
    ]


_RULES: dict[Contract, Callable[[pl.DataFrame, str], list[str]]] = {
    reference.Customers: lambda rows, label: (
        _spelt_two_ways(rows, "customer", label) + _share_problems(rows, "node", label)
    ),
    reference.GridAssets: lambda rows, label: [
        f"{label}, row {row}: a total would be counted as an asset. Delete the row."
        for row in rows.filter(pl.col("asset").str.contains(r"(?i)^(grand |sub-?)?totals?:?$"))["row"]
    ],
    reference.Regions: _region_problems,
    reference.Investments: lambda rows, label: (
        _spelt_two_ways(rows, "investment", label) + _one_of(rows, "region", "branch", label)
    ),
    NewCustomers: lambda rows, label: _one_of(rows, "comparators", "joins", label),
    FtrPatterns: lambda rows, label: _sums_off(rows, "pattern", pl.col("mw"), 0, label),
    ConnectionAssets: lambda rows, label: _share_problems(rows, "branch", label),
}


def _in_contracts_terms(table: Contract, rows: pl.DataFrame, label: str) -> tuple[pl.DataFrame, list[str]]:
    """The rows with what people write in several ways put in the one way, and the problems of doing so."""
    if table is DemandAccounts:
        return irish_meters.with_voltage_classes(rows, label)
    if table is MeterReadings:
        return irish_meters.with_second_passes(rows), []
    return rows, []


def read_reference(table: Contract, path: Path, label: str) -> Reference:
    file = open_table(path, label, [_layout(table)])
    assert file is not None  # a lone layout is always taken
    nothing = pl.DataFrame(schema={"row": pl.Int64, **types_of(table), "problem": pl.String})
    rows = pl.concat([nothing, *(block.select(nothing.columns) for block in file.blocks())])
    problems = rows["problem"].drop_nulls().to_list()
    good, unknown = _in_contracts_terms(table, rows.filter(pl.col("problem").is_null()), label)
    good, outside = _outside_limits(table, good, label)
    keys = key_of(table)
    what = ", ".join(f"{{{name}}}" for name in keys if not columns_of(table)[name].nullable)
    problems += unknown + outside + repeats(good.with_columns(source=pl.lit(label)), keys, what)
    if rule := _RULES.get(table):
        # A row that could not be read would only show up again, as a gap among its fellows.
        unread = rows.filter(pl.col("problem").is_not_null())
        problems += rule(good.join(unread, on=keys[0], how="anti", maintain_order="left"), label)
    refuse(problems)
    return Reference(validate(table, good).with_columns(good["row"]), label, file.notes)
