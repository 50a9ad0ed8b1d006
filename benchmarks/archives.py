"""Synthetic five-minute SPD archives, with the tables that are read at about their real sizes."""

import zipfile
from datetime import date, datetime, timedelta
from pathlib import Path

import numpy as np
import polars as pl

from tpm_pipeline.contracts import calendar
from tpm_pipeline.demo.grid import Grid
from tpm_pipeline.demo.market import solve

_PLACES_AT_A_BUS = 6  # real cases list about 5,700 electrical nodes


def _table(name: str, rows: pl.DataFrame, unread: int = 0) -> str:
    """`unread` columns stand for those that real cases have and we pass over."""
    other = [pl.int_range(pl.len()).hash(i) % 1000 / 10 * (i % 4 == 0) for i in range(unread)]
    rows = rows.with_columns(value.alias(f"OTHER{i}") for i, value in enumerate(other))
    padded = rows.with_columns(pl.col(pl.Float64).round(4).cast(pl.String).str.pad_start(9))
    body = padded.select(
        *(pl.lit(text).alias(f"_{i}") for i, text in enumerate(["D", "S", name, "1.0"])), pl.all()
    )
    return f"I,S,{name},1.0,{','.join(rows.columns)}\r\n" + body.write_csv(
        include_header=False, line_terminator="\r\n"
    )


def _member(*tables: str) -> str:
    body = "C,SYNTHETIC,2024/06/01,00:00:00\r\n" + "".join(tables)
    return f"{body}C,END OF REPORT,{body.count(chr(10)) + 1}\r\n"


def _members(
    grid: Grid, branches: pl.DataFrame, nodes: pl.DataFrame, start: datetime, case_id: str
) -> dict[str, str]:
    when = pl.lit(f"{start.astimezone(calendar.NZ):%d-%b-%Y %H:%M}".upper()).alias("INTERVAL")
    # Bus numbers change in every interval, so that no archive's topology is like another's.
    shuffled = np.random.default_rng(int(case_id)).permutation(grid.buses.height) + 1
    numbers = dict(zip(grid.buses["bus"], map(str, shuffled), strict=True))
    number = {name: pl.col(name).replace_strict(numbers) for name in ("bus", "from_bus", "to_bus")}
    keys = {"KEY1": pl.col("branch"), "KEY2": pl.lit("K"), "KEY3": pl.lit("1"), "KEY4": pl.lit("LN")}
    place = pl.format("{}     {}     {}      ", "site", "bus", "place")
    places = grid.buses.join(pl.DataFrame({"place": range(_PLACES_AT_A_BUS)}), how="cross")
    ac, loss = grid.branches.filter(~pl.col("is_hvdc")), pl.col("loss_mw") + pl.col("fixed_loss_mw")
    prices = pl.concat(branches.select(bus=f"{e}_bus", PRICE=f"{e}_price") for e in ("from", "to")).unique(
        "bus"
    )
    limits = {
        side + part: 0.0 for side in ("UPPER", "LOWER") for part in ("LIMITVALID", "LIMIT", "MARGINALPRICE")
    }
    topology = f"MSS_{case_id}_0X_T.MSSNET"
    solution = [
        _table(
            "BUS",
            grid.buses.join(prices, on="bus").select(
                when, "PRICE", ID_BUS=number["bus"], ID_ST="site", ID_KV="voltage_kv", MW_IMBALANCE=0.0
            ),
            3,
        ),
        _table(
            "PNODE",
            nodes.select(when, PNODENAME="node", LOAD="load_mw", GENERATION="generation_mw", PRICE="price"),
            27,
        ),
        _table(
            "BRANCH",
            branches.select(
                when,
                BRANCHNAME="branch",
                FROM_ID_BUS=number["from_bus"],
                TO_ID_BUS=number["to_bus"],
                FIXEDLOSS="fixed_loss_mw",
                FROM_MW="flow_mw",
                TO_MW="flow_mw",
                MWMAX="capacity_mw",
                MARGINALPRICE="shadow_price",
                BRANCHLOSSES=loss,
                DISCONNECTED=0,
            ),
            5,
        ),
        _table(
            "CONSTRAINT",
            ac.head(40).select(
                when,
                CONSTRAINTNAME="branch",
                CONSTRAINTTYPE=pl.lit("BrCnst"),
                BRANCHNAME="branch",
                CTG_BRANCHNAME=pl.lit("NULL"),
                ME_SENSITIVITY=1.0,
                SENSITIVITY=0.0,
                **limits | {"UPPERLIMITVALID": 1.0, "UPPERLIMIT": 900.0},
            ),
            12,
        ),
        _table("OTHER", nodes.select("node"), 12),
    ]
    equipment = places.select(
        ID_ENODE=place, ID_ST="site", ID_KV="bus", ID_EQUIPMENT="place", EQUIPMENTTYPE=pl.lit("ND")
    )
    node_keys = {"KEY1": pl.col("site"), "KEY2": pl.col("bus"), "KEY3": pl.lit(0), "KEY4": pl.lit("ND")}
    blocks = pl.DataFrame(
        {
            "NUMLOSSTRANCHES": 3,
            "SEGMENTNUMBER": [1, 2, 3],
            "FLOWENDPOINT": [0.3101, 0.6899, 1],
            "LOSSFLOWRATIO": [0.2326, 1, 1.7674],
        }
    )
    members = {
        ".0_T.SPDSOLVED": solution,
        ".MSSNET": [
            _table("BRANCHNODE", ac.select(ID_BRANCH="branch", **keys), 7),
            _table("NODE", equipment, 5),
        ],
        "_T.MSSNET": [
            _table(
                "ENODEBUS",
                places.select(ID_ENODE=place, ID_BUS=number["bus"], ELECTRICAL_ISLAND=pl.col("island") + 1),
                3,
            ),
            _table(
                "BRANCHBUS",
                ac.select(
                    ID_BRANCH="branch",
                    SUSCEPTANCE=-100 / pl.col("reactance_pu"),
                    RESISTANCE=100 * pl.col("resistance_pu"),
                    ID_FROMBUS=pl.Series(shuffled).gather(ac["start"]),
                ),
                2,
            ),
        ],
        ".DAILY": [_table("PNODE", nodes.select(when, PNODENAME="node", FACTOR=1.0, **node_keys), 13)],
        ".MSSMKT": [
            _table("BRANCHSEGMENT", blocks),
            _table("BRANCHPARAM", grid.branches.select(BRANCHNAME="branch", NUMLOSSTRANCHES=3, **keys), 5),
            _table("HVDCBRANCH", grid.branches.filter("is_hvdc").select(HVDCBRANCH="branch")),
        ],
        ".MSSMOD": [_table("BRANCHLIMIT", branches.select(when, **keys), 5)],
        ".MDBCTRL": [
            _table("CASE", pl.DataFrame({"CASEID": case_id, "STUDYMODE": "101"})),
            _table("TOPFILE", pl.select(when, TOPFILENAME=pl.lit(topology))),
        ],
    }
    return {f"MSS_{case_id}_0X{ending}": _member(*tables) for ending, tables in members.items()}


def write_archives(study: Path, grid: Grid, day: date, every_minutes: int = 5) -> list[Path]:
    branches, nodes = (rows.partition_by("interval_start") for rows in solve(grid, [day]))
    paths = []
    for flows, injections in zip(branches, nodes, strict=True):
        for minute in range(0, 30, every_minutes):
            start = flows["interval_start"][0] + timedelta(minutes=minute)
            case_id = f"{start.day}101{start:%Y%m%H%M}001"
            paths.append(study / f"market/MSS_{case_id}_0X.ZIP")
            with zipfile.ZipFile(paths[-1], "w", zipfile.ZIP_DEFLATED) as archive:
                for name, text in _members(grid, flows, injections, start, case_id).items():
                    archive.writestr(name, text)
    return paths
