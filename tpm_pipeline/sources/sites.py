"""Which substation each bus is in, for sources that do not say: worked out from branch and node names.

New Zealand names a line after the sites along it (ALB_HEN3.1), other equipment after the site that it is
in (ABY_T2.T2), and a node after its point of connection (ABY0111), which may be some way from the plant.
"""

import numpy as np
import polars as pl

from tpm_pipeline.contracts.codes import AS_TEXT, distinct
from tpm_pipeline.contracts.components import components

_LINE = r"^[A-Z]{3}(_[A-Z]{3})+\d*[A-Z]?\.\w+$"
_WITHIN_A_SITE = r"^[A-Z]{3}_(TIE|LNK|SVC|STC|MXT|RCT)"
_BUS = ["case", "bus"]


def _ends(branches: pl.DataFrame) -> pl.DataFrame:
    return pl.concat(
        branches.select("case", "branch", bus=here, neighbour=there)
        for here, there in (("from_bus", "to_bus"), ("to_bus", "from_bus"))
    )


def _by_lines(lines: pl.DataFrame, known: pl.DataFrame) -> pl.DataFrame:
    """The one site that all of a bus's lines are named after, and that none of its neighbours is in."""
    lines = lines.join(known.rename({"bus": "neighbour"}), on=["case", "neighbour"], how="left")
    named = lines.with_columns(
        count=pl.len().over(_BUS), name=pl.col("branch").str.extract_all("[A-Z]{3}").list.unique()
    ).explode("name")
    common = named.filter(pl.len().over(*_BUS, "name") == pl.col("count")).select(*_BUS, site="name").unique()
    return common.join(lines, on=[*_BUS, "site"], how="anti").filter(pl.len().over(_BUS) == 1)


def _derive(branches: pl.DataFrame, nodes: pl.DataFrame) -> pl.DataFrame:
    ends, name = _ends(branches), pl.col("branch")
    is_line = name.str.contains(_LINE) & ~name.str.contains(_WITHIN_A_SITE)
    equipment = ends.filter(name.str.contains(r"^[A-Z]{3}_\w+\.\w+$") & ~is_line)
    known = equipment.group_by(_BUS).agg(site=name.min().str.slice(0, 3))
    lines = ends.filter(is_line).join(known, on=_BUS, how="anti")
    # A node offers its unit's code, which a line must bear out, and then its point of connection's,
    # which a line must bear out only if the node is spread over several buses.
    spread = pl.len().over("case", "node") > 1
    codes = pl.concat(
        nodes.select(
            *_BUS, site=pl.col("node").str.extract(pattern), choice=choice, sure=~spread & (choice == 1)
        )
        for choice, pattern in enumerate([r"^[A-Z]{3}\d{4} ([A-Z]{3})", r"^([A-Z]{3})\d{4}"])
    )
    offered = codes.drop_nulls().join(known, on=_BUS, how="anti").join(lines, on=_BUS, how="left")
    named = name.str.contains(pl.col("site"), literal=True).fill_null(pl.col("choice") == 1)
    fitting = offered.filter(pl.col("sure") | named).sort("choice", "site")
    by_node = fitting.unique(_BUS, keep="first").select(*_BUS, "site")
    # A bus at the far end of a line from its node's site is a remote plant, which the line is named after.
    beside = lines.join(known.rename({"bus": "neighbour"}), on=["case", "neighbour"])
    known = pl.concat([known, by_node.join(beside, on=[*_BUS, "site"], how="anti")])
    lines = lines.join(known, on=_BUS, how="anti")
    known = pl.concat([known, _by_lines(lines, known)])
    rest = lines.join(known, on=_BUS, how="anti").group_by(_BUS)
    return pl.concat([known, rest.agg(site=pl.format("junction on {}", name.min()))])


def _fingerprint(rows: pl.DataFrame, *columns: str) -> pl.DataFrame:
    case, sums = rows["case"].to_numpy(), np.zeros(rows["case"].to_numpy().max(initial=0) + 1, np.uint64)
    np.add.at(sums, case, rows.select(columns).hash_rows().to_numpy())
    present = np.flatnonzero(np.bincount(case))
    return pl.DataFrame({"case": pl.Series(present, dtype=pl.UInt32), "sum": sums[present]})


def buses_with_sites(branches: pl.DataFrame, nodes: pl.DataFrame) -> pl.DataFrame:
    """Every bus of every case, with its site; null where the names do not follow New Zealand's patterns."""
    grids = _fingerprint(branches, "branch", "from_bus", "to_bus").join(
        _fingerprint(nodes, "node", "bus"), on="case", how="full", coalesce=True
    )
    alike = grids.select("case", model=pl.col("case").min().over("sum", "sum_right"))
    models = pl.col("case").is_in(alike["model"].unique().implode())
    names = branches["branch"].dtype
    branches, nodes = (rows.filter(models).cast(AS_TEXT) for rows in (branches, nodes))
    buses = pl.concat([_ends(branches).select(_BUS), nodes.select(_BUS)]).unique()
    sites = buses.join(_derive(branches, nodes), on=_BUS, how="left").sort(_BUS).rename({"case": "model"})
    sites = sites.cast({pl.String: names})
    return alike.sort("case").join(sites, on="model", maintain_order="left_right").drop("model")


def fill_sites(buses: pl.DataFrame, branches: pl.DataFrame) -> pl.DataFrame:
    """A bus with no site is one by itself. No site keeps a branch's name, for both are assets."""
    site = buses["site"].fill_null(buses["bus"])
    if clashes := set(distinct(site)) & set(distinct(branches["branch"])):
        site = site.cast(pl.String).replace({name: f"{name} (site)" for name in clashes}).cast(site.dtype)
    return buses.with_columns(site=site)


class Sites:
    """Each node's site and island, gathered from batches of the canonical tables."""

    def __init__(self) -> None:
        self._nodes: list[pl.DataFrame] = []
        self._links: list[pl.DataFrame] = []

    def add(self, branches: pl.DataFrame, nodes: pl.DataFrame, buses: pl.DataFrame) -> None:
        """Each branch and node counts where the batch first has it."""
        branches = branches.filter(pl.col("branch").is_first_distinct() & ~pl.col("is_hvdc"))
        nodes = nodes.filter(pl.col("node").is_first_distinct())
        times = pl.concat([branches["interval_start"], nodes["interval_start"]]).unique()
        at = ["interval_start", "bus"]
        sites = buses.filter(pl.col("interval_start").is_in(times.implode())).select(*at, "site")
        self._nodes.append(nodes.join(sites, on=at).select("node", "site").cast(AS_TEXT))
        starts = branches.rename({"from_bus": "bus"}).join(sites, on=at)
        ends = starts.select("interval_start", bus="to_bus", start="site").join(sites, on=at)
        self._links.append(ends.select("start", "site").cast(AS_TEXT))

    def of_nodes(self) -> pl.DataFrame:
        """An island is what the AC branches that are ever in service join."""
        nodes, links = pl.concat(self._nodes).unique("node", keep="last"), pl.concat(self._links).unique()
        joined = components({*nodes["site"], *links["start"], *links["site"]}, links.iter_rows())
        named = {
            sites: "NI" if "HAY" in sites else "SI" if "BEN" in sites else min(sites)
            for sites in set(joined.values())
        }
        return nodes.with_columns(
            island=pl.Series([named[joined[site]] for site in nodes["site"]], dtype=pl.String)
        )
