"""Which dataset a market table is, among the siblings that its publisher keeps beside it.

Having a dataset's columns is not enough: EMI's offers have every column of its final prices, and its HVDC
flows have those of its grid metering. So a file must also have nothing that the dataset lacks. The content
decides wherever it can, and the name only where it cannot.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import PurePath

import polars as pl

from tpm_pipeline.contracts.errors import TpmError, nearest, some

from .layout import Layout, folded
from .sheets import Sheet

GRID_CONNECTIONS = {"GN": "network", "GD": "direct", "GG": "generator"}
OFF_GRID_CONNECTIONS = ["DC", "HVDC", "EG", "EN", "NP"]
"""The HVDC link, embedded generators and networks, and points between two networks."""

_NOTHING = "(?!)"
_UNMENTIONED = 10**6  # further from the end than any path is long
_TABLE_SUFFIXES = {"", ".csv", ".tsv", ".gz", ".xlsx", ".parquet"}
# What people and their programs add to a file without making it another dataset.
_ANNOTATIONS = r"|notes?|comments?|remarks?|index|unnamed\d*|column\d+|indexlevel\d+"


def _metering_is_a_sibling(sheet: Sheet, layout: Layout, named: bool) -> bool:
    """Whether the first rows are all reactive power, the HVDC link, or points that are not on the grid."""
    wanted = ("point_of_connection", "participant", "connection", "unit")
    positions = {f.name: found[0] for f, found in layout.find(sheet.header).items() if f.name in wanted}
    try:
        block = next(sheet.blocks(dict.fromkeys(positions.values(), False)), None)
    except TpmError:
        return False  # reading the rows will report it, against the right kind of file
    if block is None or not positions:
        return False
    rows = block.select(pl.col(str(i)).alias(name) for name, i in positions.items())
    rows = rows.select(pl.all().str.strip_chars().str.to_uppercase().replace("", None))
    rows = rows.filter(pl.any_horizontal(pl.all().is_not_null()))
    rows = rows.with_columns(pl.lit(None, pl.String).alias(name) for name in wanted if name not in positions)
    reactive = pl.col("unit").str.contains("VAR")
    link_end = pl.col("point_of_connection").str.contains("^(BEN|HAY)") & (pl.col("participant") == "TPNZ")
    # A file named as grid metering may have a type of connection that is new to us.
    connection = pl.col("connection")
    off_grid = connection.is_in(OFF_GRID_CONNECTIONS) if named else ~connection.is_in(list(GRID_CONNECTIONS))
    return rows.height > 0 and rows.select((reactive | link_end | off_grid).fill_null(False).all()).item()


@dataclass(frozen=True)
class Signature:
    """What tells a dataset from its siblings. Patterns are matched in lower case, without punctuation."""

    unread_columns: str = _NOTHING
    """The whole names of columns that are published in the dataset, and that its layout does not read."""
    sibling_columns: str = _NOTHING
    """Parts of the names of columns that only its siblings have."""
    names: str = _NOTHING
    """Parts of its files' names, besides the layout's own hint."""
    sibling_names: str = _NOTHING
    siblings_share_columns: bool = False
    """Some siblings have exactly its columns, so a sibling's name outweighs the content."""
    rows_are_a_siblings: Callable[[Sheet, Layout, bool], bool] | None = None


_CHECK_COLUMNS = "^spd|diff|^other|^scenario"
_CHECK_NAMES = "compare|audit|mnode"


def _vspd(unread_columns: str) -> Signature:
    return Signature(f"tradingperiod|{unread_columns}", _CHECK_COLUMNS, sibling_names=_CHECK_NAMES)


_PLAIN = Signature(sibling_names=_CHECK_NAMES)
SIGNATURES = {
    "plain_branch_flows": _PLAIN,
    "plain_node_flows": _PLAIN,
    "vspd_branch_results": _vspd("branchrentals"),
    "vspd_node_results": _vspd("revenue|cost"),
    "vspd_bus_results": _vspd("generationmw|loadmw|pricemwh|revenue|cost"),
    "vspd_node_buses": _vspd("tp"),
    "vspd_offer_results": Signature(
        "generationmw|firmw|sirmw", _CHECK_COLUMNS, "offerresultstp", _CHECK_NAMES
    ),
    "metered_grid_flows": Signature(
        unread_columns="status",
        sibling_columns="^(site|gen|fuel|tech|loss|participant|unit)code$|^unit$",
        names="gridexport|gridimport",
        sibling_names="hvdc(flows?|transfers?|csv)|embeddedgen|reactive|unitlevel|generationmd|exporttotiwai",
        siblings_share_columns=True,
        rows_are_a_siblings=_metering_is_a_sibling,
    ),
    "generation_by_plant": Signature(
        sibling_columns="^(flowdirection|generationtype|unitmeasure|losscode|participantcode|unit(code)?)$"
    ),
    "dispatch_nodal_volumes": Signature(
        unread_columns="tradingdate|casetypecode|plantname|island|initialmegawatts|locationfactor|is.*flag",
        sibling_columns="^(schedule|runtype|tranche|product)",
        sibling_names="(forecast|prss|prsl|nrss|nrsl|wds)nodalpricesandvolumes",
        siblings_share_columns=True,
    ),
    "final_energy_prices": Signature(
        sibling_columns="^(tranche|megawatts|participant|product|reserve|unit|publish|schedule|run|case)",
        sibling_names="(interim|provisional|forecast|dispatch|reserve|realtime)(energy)?prices|(offers|bids)csv",
        siblings_share_columns=True,
    ),
    "network_supply_points": Signature(
        unread_columns="currentflag|nsp.*|embeddedunder.*|[xi]flow|networkreportingregion.*|zone|starttp|endtp"
        "|sbicp|balancingcode|mep|responsibleparticipant|.*expiry.*"
    ),
}


@dataclass(frozen=True)
class _Candidate:
    """A file, set against one layout."""

    layout: Layout
    sheet: Sheet
    label: str

    @property
    def signature(self) -> Signature:
        return SIGNATURES.get(self.layout.kind, Signature())

    def _last_mention(self, pattern: str, text: str) -> int:
        """How far from the end of the path a name ends. A run may be called Audit2019, so the last counts."""
        return min((len(text) - match.end() for match in re.finditer(pattern, text)), default=_UNMENTIONED)

    @property
    def _own_mention(self) -> int:
        names = f"{folded(self.layout.name_hint) or _NOTHING}|{self.signature.names}"
        return self._last_mention(names, folded(PurePath(self.label).name))

    @property
    def named_as_sibling(self) -> bool:
        mention = self._last_mention(self.signature.sibling_names, folded(self.label))
        return mention < _UNMENTIONED and mention <= self._own_mention

    @property
    def named(self) -> bool:
        return self._own_mention < _UNMENTIONED and not self.named_as_sibling

    @property
    def strange_columns(self) -> list[str]:
        read = {i for positions in self.layout.find(self.sheet.header).values() for i in positions}
        expected = re.compile(f"{self.signature.unread_columns}|{_ANNOTATIONS}")
        return [
            h for i, h in enumerate(self.sheet.header) if i not in read and not expected.fullmatch(folded(h))
        ]

    def is_sibling(self) -> bool:
        signature = self.signature
        if any(re.search(signature.sibling_columns, folded(header)) for header in self.strange_columns):
            return True
        if signature.siblings_share_columns and self.named_as_sibling:
            return True
        by_rows = signature.rows_are_a_siblings
        return by_rows is not None and by_rows(self.sheet, self.layout, self.named)

    def has_the_columns(self) -> bool:
        return not self.layout.missing(self.sheet.header)

    def is_whole(self) -> bool:
        return self.has_the_columns() and (self.named or self.layout.by_people or not self.strange_columns)

    def is_named_table(self) -> bool:
        """Named as the dataset, and not merely a document about it."""
        is_table = PurePath(self.label).suffix.lower() in _TABLE_SUFFIXES
        return self.named and (is_table or len(self.layout.find(self.sheet.header)) > 1)

    def is_one_column_short(self) -> bool:
        """The dataset under another name, with one column lost or misspelt and nothing else amiss."""
        missing = self.layout.missing(self.sheet.header)
        if len(missing) != 1 or len(self.layout.find(self.sheet.header)) < 3 or self.named_as_sibling:
            return False
        if sum(f.required for f in self.layout.fields) < 4:
            return False
        return self.layout.by_people or all(nearest(h, [missing[0].title]) for h in self.strange_columns)


def recognise(sheet: Sheet, label: str, layouts: Sequence[Layout]) -> Layout | None:
    """The layout that the file is, or is a damaged copy of. None for a sibling, or anything else."""
    candidates = [_Candidate(layout, sheet, label) for layout in layouts]
    candidates.sort(key=lambda c: (c.named, len(c.layout.find(sheet.header))), reverse=True)
    for fits in (_Candidate.is_whole, _Candidate.is_named_table, _Candidate.is_one_column_short):
        for candidate in filter(fits, candidates):
            if not candidate.is_sibling():
                return candidate.layout
    return None


def why_not_used(sheet: Sheet, label: str, layouts: Sequence[Layout]) -> list[str]:
    """A note on a file that was not recognised, where its owner may well think that it would be."""
    for layout in layouts:
        candidate, kind = _Candidate(layout, sheet, label), layout.kind.replace("_", " ")
        if candidate.is_named_table():
            return [f"{label}: named as {kind}, but its columns or rows are another dataset's."]
        if candidate.has_the_columns() and not candidate.is_sibling() and not candidate.named_as_sibling:
            return [f"{label}: if it holds {kind}, remove the columns {some(candidate.strange_columns)}."]
    return []
