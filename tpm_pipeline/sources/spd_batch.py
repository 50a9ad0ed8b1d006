"""Several SPD archives read together: their intervals, numbered as cases, and their tables by case."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from tpm_pipeline.contracts.calendar import INSTANT, show
from tpm_pipeline.contracts.codes import differs_from_last
from tpm_pipeline.contracts.errors import TpmError, refuse, some

from . import cells, repeated_hour
from .spd_archive import SECOND_PASS_MARK, Archive
from .spd_columns import Types
from .spd_members import Member, Numbered, parse, without_repeats
from .spd_text import AGAIN
from .tables import repeats

# The market's tables call a series reactor SERCOMP, and the network's call it a line.
KEY4_AS_IN_THE_NETWORK = pl.col("KEY4").replace("SERCOMP", "LN")
_SAME_TIME = ["archive", "interval_start"]


def left_join(rows: pl.DataFrame, other: pl.DataFrame, on: Sequence[str]) -> pl.DataFrame:
    return rows.join(other.drop("source", "row", strict=False), on=on, how="left", maintain_order="left")


def refuse_first(rows: pl.DataFrame, what: str) -> None:
    if rows.height:
        row = rows.row(0, named=True)
        raise TpmError(f"{row['source']}, row {row['row']}: {what.format(**row)}. {AGAIN}")


def refuse_repeats(rows: pl.DataFrame, table: str, keys: Sequence[str]) -> None:
    refuse(repeats(rows, ["case", *keys], f"{table} " + " ".join(f"{{{key}}}" for key in keys)))


def untimed(
    members: Numbered, name: str, table: str, columns: Sequence[str], optional: Sequence[str] = ()
) -> pl.DataFrame:
    """A table that holds for a whole member, with the member's number in the column `name`."""
    return parse(members, table, columns, optional).rename({"part": name})


def _with_times(rows: pl.DataFrame, archives: pl.Series) -> pl.DataFrame:
    """The rows with their archive, and with what their INTERVAL means or the `mend` for it."""
    written = rows["INTERVAL"]
    assert isinstance(written.dtype, pl.Enum)
    times = cells.by_value(written.dtype.categories, "time")[written.to_physical().cast(pl.UInt32)]
    return rows.cast({"INTERVAL": pl.String}).with_columns(
        times["repeated"], times["mend"], interval_start=times["value"], archive=archives.gather(rows["part"])
    )


class Batch:
    """`cases` has a row for each interval, with the numbers of its equipment, market and topology members.

    The first two together name the branches, and `naming` numbers each such pair.
    """

    def __init__(self, archives: Sequence[Archive]) -> None:
        self.archives = archives
        self.solutions = [(i, member) for i, a in enumerate(archives) for member in a.all(".SPDSOLVED")]
        self.equipment, equipment = without_repeats([a.equipment() for a in archives], "NODE", "BRANCHNODE")
        markets = [a.one(".MSSMKT") for a in archives]
        self.markets, market = without_repeats(markets, "BRANCHPARAM", "BRANCHSEGMENT", "HVDCBRANCH")
        self.topologies, possible = self._number_topologies()
        self.notes = [note for archive in archives for note in archive.notes]
        self._begins = pl.Series([a.begins for a in archives], dtype=INSTANT)
        self._marks_second_pass = pl.Series([a.marks_second_pass for a in archives])
        rows = [
            {
                "archive": number,
                "equipment": equipment[number],
                "market": market[number],
                "interval_start": interval.start,
                "repeated": interval.repeated,
                "INTERVAL": interval.text,
                "case_id": archive.case_id,
                "case_type": archive.case_type,
                "source": archive.label,
                "begins": archive.begins,
            }
            for number, archive in enumerate(archives)
            for interval in archive.intervals
        ]
        schema: Types = {
            **dict.fromkeys(["archive", "equipment", "market"], pl.UInt32),
            "interval_start": INSTANT,
            "repeated": pl.Boolean,
            **dict.fromkeys(["INTERVAL", "case_id", "case_type", "source"], pl.String),
            "begins": INSTANT,
        }
        listed = pl.DataFrame(rows, schema).with_columns(
            possible_topologies=pl.Series(possible, dtype=pl.List(pl.UInt32)),
            topology=pl.Series([numbers[0] for numbers in possible], dtype=pl.UInt32),
            naming=pl.struct("equipment", "market").rle_id(),
        )
        self.cases = self._which_pass(listed, []).drop("INTERVAL").with_row_index("case")
        self._check_each_interval_is_listed_once()

    def _number_topologies(self) -> tuple[Numbered, list[list[int]]]:
        """The distinct topologies, and the numbers of those that each interval may have."""
        possible = [members for archive in self.archives for members in archive.possible_topologies()]
        every = list(dict.fromkeys(member for members in possible for member in members))
        topologies, numbers = without_repeats(every, "ENODEBUS", "BRANCHBUS")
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
        keys: Sequence[str],
        values: Sequence[str],
        optional: Sequence[str] = (),
        every_case: bool = False,
    ) -> pl.DataFrame:
        """As `by_case`, with no keys repeated within a case."""
        rows = self.by_case(members, table, keys, values, optional, every_case)
        refuse_repeats(rows, table, keys)
        return rows

    def by_case(
        self,
        members: Numbered,
        table: str,
        keys: Sequence[str],
        values: Sequence[str],
        optional: Sequence[str] = (),
        every_case: bool = False,
    ) -> pl.DataFrame:
        """A table that has an INTERVAL column, with `case` in its place. Members are numbered by archive."""
        numbered = [(number, member) for number, (_, member) in enumerate(members)]
        rows = parse(numbered, table, ["INTERVAL", *keys, *values], optional)
        archives = pl.Series([archive for archive, _ in members], dtype=pl.UInt32)
        rows = rows.with_columns(case=self._case_of_rows(rows, archives, keys))
        if rows["case"].has_nulls():
            if every_case:
                refuse_first(rows.filter(pl.col("case").is_null()), "MDBCTRL does not list {INTERVAL}")
            rows = rows.drop_nulls("case")
        if every_case:
            self._check_every_case_has_rows(rows, table, members[0][1])
        return rows.select("case", *keys, *values, "source", "row")

    def _case_of_rows(self, rows: pl.DataFrame, archives: pl.Series, entity: Sequence[str]) -> pl.Series:
        """Null for a time that MDBCTRL does not list. `archives` has each member's archive.

        The time is read once for each run of rows that share it. In an archive with a time that could be in
        either pass of the repeated hour, the order of its rows decides, so each is a run by itself.
        """
        rows = rows.select("part", "INTERVAL", *entity, "source", "row")
        starts_run = differs_from_last(rows["part"]) | differs_from_last(rows["INTERVAL"].to_physical())
        runs = _with_times(rows.filter(starts_run), archives)
        refuse_first(runs.filter(pl.col("mend").is_not_null()), "INTERVAL '{INTERVAL}' is not a time")
        if runs["repeated"].any():
            doubtful = runs.filter("repeated")["archive"].implode()
            starts_run |= archives.is_in(doubtful).gather(rows["part"]).to_numpy()
            runs = self._which_pass(_with_times(rows.filter(starts_run), archives), entity)
        cases = left_join(runs.select(_SAME_TIME), self.cases.select("case", *_SAME_TIME), _SAME_TIME)["case"]
        lengths = np.diff(np.flatnonzero(starts_run), append=rows.height)
        return cases.gather(pl.Series(np.repeat(np.arange(len(cases), dtype=np.uint32), lengths)))

    def _check_every_case_has_rows(self, rows: pl.DataFrame, table: str, example: Member) -> None:
        present = rows["case"].filter(differs_from_last(rows["case"]))
        absent = self.cases.filter(~pl.col("case").is_in(present.implode()))
        if absent.height:
            source, start = absent.select("source", "interval_start").row(0)
            member = example.where.rpartition(".")[2].rstrip(")")
            raise TpmError(f"{source}: no {member} member has {table} rows for {show(start)}. {AGAIN}")

    def with_members(self, rows: pl.DataFrame, *names: str) -> pl.DataFrame:
        """The rows with the numbers of their cases' topology, equipment or market members."""
        return rows.with_columns(self.cases[name].gather(rows["case"]) for name in names)

    def members_with(self, members: Numbered, table: str, columns: Sequence[str], effect: str) -> Numbered:
        """The members that have the table with all of these columns. A note gives the `effect` on the others."""
        self.note_members_without(members, table, columns, effect)
        return [(number, member) for number, member in members if not member.lacks(table, columns)]

    def note_members_without(
        self, members: Numbered, table: str, columns: Sequence[str], effect: str
    ) -> None:
        for _, member in members:
            if absent := member.lacks(table, columns):
                self.note_absent(some(absent), effect)

    def note_absent_columns(self, members: Numbered, table: str, effects: dict[str, str]) -> None:
        incomplete = [each for each in members if each[1].has(table) and each[1].lacks(table, effects)]
        for column, effect in effects.items():
            self.note_members_without(incomplete, table, [column], effect)

    def note_absent(self, what: str, effect: str) -> None:
        """No archive is named, so that a year in an older layout gives one line and not hundreds."""
        self.notes.append(f"Some SPD cases lack {what}, so {effect}.")

    def note_unmatched(self, names: pl.Series, what: str) -> None:
        """Tell of the rows for which a join found nothing."""
        if len(names):
            self.notes.append(f"{what}: {some(names.cast(pl.String).unique().sort())}.")
