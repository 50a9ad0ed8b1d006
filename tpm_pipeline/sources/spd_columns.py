"""The tables and columns of an SPD case that are read. A layout may lack some: see docs/spd.md."""

from collections.abc import Mapping
from typing import Any

import polars as pl

Types = Mapping[str, Any]
TEXT, NUMBER, WHOLE = pl.Categorical, pl.Float64, pl.Int64
TIME = pl.Enum
"""Times have categories of their own: among the names, years of them would make every look-up larger."""

KEYS = ["KEY1", "KEY2", "KEY3", "KEY4"]
_KEY_TYPES = dict.fromkeys(KEYS, TEXT)

COLUMNS: dict[str, Types] = {
    # In SPDSOLVED
    "BUS": {
        "INTERVAL": TIME,
        **dict.fromkeys(["ID_BUS", "ID_ST", "ID_KV"], TEXT),
        **dict.fromkeys(["MW_IMBALANCE", "PRICE"], NUMBER),
    },
    "BRANCH": {
        "INTERVAL": TIME,
        **dict.fromkeys(["BRANCHNAME", "FROM_ID_BUS", "TO_ID_BUS"], TEXT),
        **dict.fromkeys(["FIXEDLOSS", "FROM_MW", "TO_MW", "BRANCHLOSSES", "MWMAX", "MARGINALPRICE"], NUMBER),
        "DISCONNECTED": WHOLE,
    },
    "CONSTRAINT": {
        "INTERVAL": TIME,
        **dict.fromkeys(["CONSTRAINTNAME", "CONSTRAINTTYPE", "BRANCHNAME", "CTG_BRANCHNAME"], TEXT),
        **dict.fromkeys(["UPPERLIMITVALID", "UPPERLIMIT", "UPPERMARGINALPRICE"], NUMBER),
        **dict.fromkeys(["LOWERLIMITVALID", "LOWERLIMIT", "LOWERMARGINALPRICE"], NUMBER),
        **dict.fromkeys(["ME_SENSITIVITY", "SENSITIVITY"], NUMBER),
    },
    "TRADERPERIOD": dict.fromkeys(["TRADERID", "TRADETYPE", "PNODENAME"], TEXT),
    # In SPDSOLVED with the nodes' MW and prices, and in DAILY with their keys and factors
    "PNODE": {
        "INTERVAL": TIME,
        "PNODENAME": TEXT,
        **_KEY_TYPES,
        **dict.fromkeys(["LOAD", "GENERATION", "PRICE", "FACTOR"], NUMBER),
    },
    # In the MSSNET of the equipment
    "BRANCHNODE": {"ID_BRANCH": TEXT, **_KEY_TYPES},
    "NODE": dict.fromkeys(["ID_ENODE", "ID_ST", "ID_KV", "ID_EQUIPMENT", "EQUIPMENTTYPE"], TEXT),
    # In the MSSNET of each interval's topology
    "ENODEBUS": {"ID_ENODE": TEXT, "ID_BUS": TEXT, "ELECTRICAL_ISLAND": WHOLE},
    "BRANCHBUS": {
        **dict.fromkeys(["ID_BRANCH", "ID_FROMBUS", "ID_TOBUS"], TEXT),
        **dict.fromkeys(["SUSCEPTANCE", "RESISTANCE"], NUMBER),
    },
    # In MSSMKT
    "BRANCHPARAM": {"BRANCHNAME": TEXT, **_KEY_TYPES, "NUMLOSSTRANCHES": WHOLE},
    "BRANCHSEGMENT": {
        **dict.fromkeys(["NUMLOSSTRANCHES", "SEGMENTNUMBER"], WHOLE),
        **dict.fromkeys(["FLOWENDPOINT", "LOSSFLOWRATIO"], NUMBER),
    },
    "HVDCBRANCH": {"HVDCBRANCH": TEXT},
    "TRADER": dict.fromkeys(["TRADERID", "TRADERNAME"], TEXT),
    # In MSSMOD
    "BRANCHCONSTRFACTORS": {"INTERVAL": TIME, "BRANCHCONSTRAINT": TEXT, **_KEY_TYPES, "FACTOR": NUMBER},
}

SAMPLED = {"TRADERPERIOD", "TRADER"}
"""These are read from a few members only, and the others from every member that has them."""
