"""Several SPD archives read together: their intervals, numbered as cases, and their tables by case."""

from collections.abc import Iterable, Sequence

import polars as pl

from tpm_pipeline.contracts.calendar import INSTANT, show
from tpm_pipeline.contracts.errors import TpmError, refuse, some

from . import cells, repeated_hour
from .spd_archive import SECOND_PASS_MARK, Archive
from .spd_members import AGAIN, Member, Types, distinct, parse
from .tables import repeats

TEXT, NUMBER, WHOLE = pl.String, pl.Float64, pl.Int64
KEYS = ["KEY1", "KEY2", "KEY3", "KEY4"]
KEY_TYPES = dict.fromkeys(KEYS, TEXT)
# The market's tables call a series reactor SERCOMP, and the network's call it a line.
KEY4_AS_IN_THE_NETWORK = pl.col("KEY4").replace("SERCOMP", "LN")
Numbered = Sequence[tuple[int, Member]]
_SAME_TIME = ["archive", "interval_start"]


def left_join(rows: pl.DataFrame, other: pl.DataFrame, on: Sequence[str]) -> pl.DataFrame:
    return rows.join(other.drop("source", "row", strict=False), on=on, how="left", maintain_order="left")


def refuse_first(rows: pl.DataFrame, what: str) -> None:
    if rows.height:
        row = rows.row(0, named=True)
        raise TpmError(f"{row['source']}, row {row['row']}: {what.format(**row)}. {AGAIN}")


def untimed(
    members: Numbered, name: str, table: str, types: Types, optional: Sequence[str] = ()
) -> pl.DataFrame:
    """A table that holds for a whole member, with the member's number in the column `name`."""
    return parse(members, table, types, optional).rename({"part": name})


class Batch:
    """`cases` has a row for each interval, with the numbers of its equipment, market and topology members."""

    def __init__(self, archives: Sequence[Archive]) -> None:
        self.archives = archives
        self.solutions = [(i, member) for i, a in enumerate(archives) for member in a.all(".SPDSOLVED")]
        self.equipment, equipment = distinct([a.equipment() for a in archives], "NODE", "BRANCHNODE")
        markets = [a.one(".MSSMKT") for a in archives]
        self.markets, market = distinct(markets, "BRANCHPARAM", "BRANCHSEGMENT", "HVDCBRANCH")
        self.topologies, possible = self._number_topologies()
        self.notes = [note for archive in archives for note in archive.notes]
        self._begins = pl.Series([a.begins for a in archives], dtype=INSTANT)
        self._marks_second_pass = pl.Series([a.marks_second_pass for a in archives])
        rows = [
            (
                i,
                equipment[i],
                market[i],
                each.start,
                each.repeated,
                each.text,
                a.case_id,
                a.case_type,
                a.label,
                a.begins,
            )
            for i, a in enumerate(archives)
            for each in a.intervals
        ]
        schema: Types = {
            **dict.fromkeys(["archive", "equipment", "market"], pl.UInt32),
            "interval_start": INSTANT,
            "repeated": pl.Boolean,
            **dict.fromkeys(["INTERVAL", "case_id", "case_type", "source"], TEXT),
            "begins": INSTANT,
        }
        listed = pl.DataFrame(rows, schema, orient="row").with_columns(
            possible_topologies=pl.Series(possible, dtype=pl.List(pl.UInt32)),
            topology=pl.Series([numbers[0] for numbers in possible], dtype=pl.UInt32),
        )
        self.cases = self._which_pass(listed, []).drop("INTERVAL").with_row_index("case")
        self._check_each_interval_is_listed_once()

    def _number_topologies(self) -> tuple[Numbered, list[list[int]]]:
        """The distinct topologies, and the numbers of those that each interval may have."""
        possible = [members for archive in self.archives for members in archive.possible_topologies()]
        every = list(dict.fromkeys(member for members in possible for member in members))
        topologies, numbers = distinct(every, "ENODEBUS", "BRANCHBUS")
        number_of = dict(zip(every, numbers, strict=True))
        return topologies, [
            list(dict.fromkeys(number_of[member] for member in members)) for members in possible
        ]

    def _check_each_interval_is_listed_once(self) -> None:
        twice = self.cases.filter(pl.struct(_SAME_TIME).is_duplicated())
        if twice.height:
            source, start = twice.select("source", "interval_start").row(0)
            raise TpmError(f"{source}: MDBCTRL lists the interval {show(start)} twice. {AGAIN}")

    def _which_pass(self, rows: pl.DataFrame, entity: Sequence[str]) -> pl.DataFrame:
        """Where an archive marks the second pass, a time without the mark is the first. Otherwise the order of
        members and rows decides, and last the time in the case's id."""
        if not rows["repeated"].any():
            return rows
        archive = pl.col("archive")
        table_is_marked = pl.col("INTERVAL").str.contains(SECOND_PASS_MARK, literal=True).any().over(archive)
        rows = repeated_hour.decide(rows, pl.when(table_is_marked).then(False))
        if "part" in rows.columns:
            part = pl.col("part")
            in_two_members = part.n_unique().over(_SAME_TIME) == 2
            rows = repeated_hour.decide(
                rows, pl.when(in_two_members).then(part != part.min().over(_SAME_TIME))
            )
        rows = repeated_hour.by_row_order(rows, "archive", entity)
        rows = repeated_hour.decide(
            rows, pl.when(pl.lit(self._marks_second_pass).gather(archive)).then(False)
        )
        return repeated_hour.by_stamp(rows, pl.lit(self._begins).gather(archive))

    def timed(
        self,
        members: Numbered,
        table: str,
        keys: Types,
        values: Types,
        optional: Sequence[str] = (),
        every_case: bool = False,
    ) -> pl.DataFrame:
        """A table that has an INTERVAL column, with `case` in its place. Members are numbered by archive."""
        numbered = [(number, member) for number, (_, member) in enumerate(members)]
        rows = parse(numbered, table, {"INTERVAL": TEXT, **keys, **values}, optional)
        times = cells.by_value(rows["INTERVAL"], "time")
        rows = rows.with_columns(
            times["repeated"],
            times["mend"],
            interval_start=times["value"],
            archive=pl.Series([archive for archive, _ in members], dtype=pl.UInt32).gather(rows["part"]),
        )
        refuse_first(rows.filter(pl.col("mend").is_not_null()), "INTERVAL '{INTERVAL}' is not a time")
        rows = self._which_pass(rows, list(keys))
        rows = left_join(rows, self.cases.select("case", *_SAME_TIME), _SAME_TIME)
        if every_case:
            refuse_first(rows.filter(pl.col("case").is_null()), "MDBCTRL does not list {INTERVAL}")
            self._check_every_case_has_rows(rows, table, members[0][1])
        rows = rows.drop_nulls("case").select("case", *keys, *values, "source", "row")
        refuse(repeats(rows, ["case", *keys], f"{table} " + " ".join(f"{{{key}}}" for key in keys)))
        return rows

    def _check_every_case_has_rows(self, rows: pl.DataFrame, table: str, example: Member) -> None:
        absent = self.cases.filter(~pl.col("case").is_in(rows["case"].unique().implode()))
        if absent.height:
            source, start = absent.select("source", "interval_start").row(0)
            member = example.where.rpartition(".")[2].rstrip(")")
            raise TpmError(f"{source}: no {member} member has {table} rows for {show(start)}. {AGAIN}")

    def with_members(self, rows: pl.DataFrame, *names: str) -> pl.DataFrame:
        """The rows with the numbers of their cases' topology, equipment or market members."""
        return rows.with_columns(self.cases[name].gather(rows["case"]) for name in names)

    def members_with(self, members: Numbered, table: str, columns: Iterable[str], effect: str) -> Numbered:
        """The members that have the table with all of these columns. A note gives the `effect` on the others."""
        complete, columns = [], list(columns)
        for number, member in members:
            if absent := member.lacks(table, columns):
                self.note_absent(some(absent), effect)
            else:
                complete.append((number, member))
        return complete

    def note_absent_columns(self, members: Numbered, table: str, effects: dict[str, str]) -> None:
        for column, effect in effects.items():
            self.members_with([each for each in members if each[1].has(table)], table, [column], effect)

    def note_absent(self, what: str, effect: str) -> None:
        """No archive is named, so that a year in an older layout gives one line and not hundreds."""
        self.notes.append(f"Some SPD cases lack {what}, so {effect}.")

    def note_unmatched(self, names: pl.Series, what: str) -> None:
        """Tell of the rows for which a join found nothing."""
        if len(names):
            self.notes.append(f"{what}: {some(names.unique().sort())}.")
