"""Which substation each bus is in, for sources that do not say: worked out from branch and node names.

New Zealand names a line after the sites along it (ALB_HEN3.1), other equipment after the site that it is
in (ABY_T2.T2), and a node after its point of connection (ABY0111), which may be some way from the plant.
"""

import numpy as np
import polars as pl

from tpm_pipeline.contracts.codes import AS_TEXT, Cells, codes, distinct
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
    site_codes = pl.concat(
        nodes.select(
            *_BUS, site=pl.col("node").str.extract(pattern), choice=choice, sure=~spread & (choice == 1)
        )
        for choice, pattern in enumerate([r"^[A-Z]{3}\d{4} ([A-Z]{3})", r"^([A-Z]{3})\d{4}"])
    )
    offered = site_codes.drop_nulls().join(known, on=_BUS, how="anti").join(lines, on=_BUS, how="left")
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


def _nodes_ever_on_the_grid(nodes: pl.DataFrame, grids: pl.DataFrame) -> pl.DataFrame:
    """For each case, the nodes of all cases with the same branches: some sources leave out an idle node."""
    grids = grids.select("case", grid="sum")
    on_grid = nodes.join(grids, on="case").select("grid", "node", "bus").unique()
    return grids.join(on_grid, on="grid", nulls_equal=True).drop("grid")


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
    nodes = _nodes_ever_on_the_grid(nodes, grids.filter(models))
    sites = buses.join(_derive(branches, nodes), on=_BUS, how="left").sort(_BUS).rename({"case": "model"})
    sites = sites.cast({pl.String: names})
    return alike.sort("case").join(sites, on="model", maintain_order="left_right").drop("model")


def fill_sites(buses: pl.DataFrame, branches: pl.DataFrame) -> pl.DataFrame:
    """A bus with no site is one by itself. No site keeps a branch's name, for both are assets."""
    site = buses["site"].fill_null(buses["bus"])
    if clashes := set(distinct(site)) & set(distinct(branches["branch"])):
        site = site.cast(pl.String).replace({name: f"{name} (site)" for name in clashes}).cast(site.dtype)
    return buses.with_columns(site=site)


def _count_pairs(
    first: np.ndarray, second: np.ndarray, first_names: pl.Series, second_names: pl.Series
) -> pl.DataFrame:
    """How often each pair of names occurs, from positions among the names. A position of -1 is left out."""
    width = max(len(second_names), 1)
    pairs = (first.astype(np.int64) * width + second)[(first >= 0) & (second >= 0)]
    pairs, counts = np.unique(pairs, return_counts=True)
    return pl.DataFrame(
        [first_names.gather(pairs // width), second_names.gather(pairs % width), pl.Series("count", counts)]
    )


class Sites:
    """Each node's site and island, gathered from batches of the canonical tables."""

    def __init__(self) -> None:
        self._nodes: list[pl.DataFrame] = []
        self._links: list[pl.DataFrame] = []

    def add(self, branches: pl.DataFrame, nodes: pl.DataFrame, buses: pl.DataFrame) -> None:
        """Every interval counts, since outages and idle nodes make any one of them misleading."""
        times, site_names = buses["interval_start"].unique().sort(), distinct(buses["site"])
        cells = Cells(len(times), buses["bus"])

        def cells_of(rows: pl.DataFrame, bus: str) -> np.ndarray:
            runs = rows["interval_start"].rle().struct.unnest()
            interval = np.repeat(times.search_sorted(runs["value"]).to_numpy(), runs["len"].to_numpy())
            return cells.of(interval, rows[bus])

        site = np.full(cells.size, -1, np.int32)
        site[cells_of(buses, "bus")] = codes(buses["site"], site_names)
        start, end = site[cells_of(branches, "from_bus")], site[cells_of(branches, "to_bus")]
        lines = (start != end) & ~branches["is_hvdc"].to_numpy()
        self._links.append(_count_pairs(start[lines], end[lines], site_names.alias("start"), site_names))
        node_names = distinct(nodes["node"])
        node, node_site = codes(nodes["node"], node_names), site[cells_of(nodes, "bus")]
        self._nodes.append(_count_pairs(node, node_site, node_names, site_names))

    def of_nodes(self) -> pl.DataFrame:
        """A node's site is its most usual one. An island is what the AC branches that are ever in service join."""
        counts = pl.concat(self._nodes).group_by("node", "site").agg(pl.sum("count"))
        ranked = counts.sort("node", "count", "site", descending=[False, True, False])
        nodes = ranked.unique("node", keep="first", maintain_order=True).drop("count")
        links = pl.concat(self._links).select("start", "site").unique()
        joined = components({*nodes["site"], *links["start"], *links["site"]}, links.iter_rows())
        named = {
            sites: "NI" if "HAY" in sites else "SI" if "BEN" in sites else min(sites)
            for sites in set(joined.values())
        }
        return nodes.with_columns(
            island=pl.Series([named[joined[site]] for site in nodes["site"]], dtype=pl.String)
        )
