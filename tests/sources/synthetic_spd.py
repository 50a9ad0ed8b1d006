"""Small synthetic SPD archives, as tables that a test can edit before it writes them.

Gen at AAA sends power through a series reactor and a line to BBB, and from there over an HVDC link to CCC.
Town takes a different load in each interval. It is at BBB, or at CCC when the topology moves it.
"""

import warnings
import zipfile
from datetime import UTC, date, datetime, time, timedelta

from tpm_pipeline.contracts.calendar import NZ

REACTOR, LINE, LINK = "AAA     AAA_R1        1", "AAA     AAA_BBB       1", "BBB_CCC1.1"
KEYS = "KEY1,KEY2,KEY3,KEY4"


def half_hours(day):
    """The day's times as SPD writes them."""
    first = date.fromisoformat(day)
    at, end = (datetime.combine(d, time(), NZ).astimezone(UTC) for d in (first, first + timedelta(1)))
    while at < end:
        local = at.astimezone(NZ)
        yield local.strftime("%d-%b-%Y %H;%M" if local.fold else "%d-%b-%Y %H:%M").upper()
        at += timedelta(minutes=30)


def final_id(day, ending="123", code=111):
    start = datetime.combine(date.fromisoformat(day), time(), NZ).astimezone(UTC)
    return f"{start.day}{code}{start:%Y%m%H%M}{ending}"


def keeping_the_mark(when):
    return when.replace(" ", "_").replace(":", "_")


def _solution(when, mw, moved):
    onward = mw if moved else 0
    limits = "UPPERLIMITVALID,UPPERLIMIT,UPPERMARGINALPRICE,LOWERLIMITVALID,LOWERLIMIT,LOWERMARGINALPRICE"
    return {
        "BUS": [
            "INTERVAL,ID_BUS,ID_ST,ID_KV,MW_IMBALANCE,PRICE",
            *(
                f"{when},{bus}"
                for bus in ("1,AAA,220,0,50", "2,AAA,220,0,50", "3,BBB,220,0,60", "4,CCC,220,0,60")
            ),
        ],
        "PNODE": [
            "INTERVAL,PNODENAME,LOAD,GENERATION,PRICE",
            f"{when},Gen,0,{mw},50",
            f"{when},Town,{mw},0,60",
        ],
        "BRANCH": [
            "INTERVAL,BRANCHNAME,FROM_ID_BUS,TO_ID_BUS,FIXEDLOSS,FROM_MW,TO_MW,MWMAX,MARGINALPRICE,BRANCHLOSSES,DISCONNECTED",
            f"{when},{REACTOR},1,2,0,{mw},{mw},200,0,0,0",
            f"{when},{LINE},2,3,0,{mw},{mw},200,0,0,0",
            f"{when},{LINK},3,4,0,{onward},{onward},200,0,0,0",
        ],
        "CONSTRAINT": [
            f"INTERVAL,CONSTRAINTNAME,CONSTRAINTTYPE,{limits},BRANCHNAME,ME_SENSITIVITY,CTG_BRANCHNAME,SENSITIVITY",
            f"{when},EXPORT,BrCnst,1,{mw},10,0,0,0,NULL,0,NULL,0",
        ],
        "TRADERPERIOD": ["TRADERID,TRADETYPE,PNODENAME", "7,ENOF,Gen"],
    }


def _topology(moved):
    return {
        "ENODEBUS": ["ID_ENODE,ID_BUS,ELECTRICAL_ISLAND", "e1,1,1", f"e2,{4 if moved else 3},1"],
        "BRANCHBUS": [
            "ID_BRANCH,ID_FROMBUS,ID_TOBUS,SUSCEPTANCE,RESISTANCE",
            f"{REACTOR},1,2,-1000,0",
            f"{LINE},2,3,-1000,1",
        ],
    }


def members(case_id, times, name_of=keeping_the_mark, moved=(), first_mw=100):
    """A list of (name, tables). Town takes `first_mw`, and 1 MW more in each later interval."""
    stem = f"MSS_{case_id}_0X"
    topology_names = {when: f"{stem}_{name_of(when)}_0.MSSNET" for when in times}
    shared = {
        ".MDBCTRL": {
            "CASE": ["STUDYMODE,CASEID", f"{case_id[-16:-13]},{case_id}"],
            "CONTROL": ["INTERVAL", *times],
            "TOPFILE": ["INTERVAL,TOPFILENAME", *(f"{when},{name}" for when, name in topology_names.items())],
        },
        ".MSSNET": {
            "BRANCHNODE": [f"ID_BRANCH,{KEYS}", f"{REACTOR},AAA,AAA_R1,1,LN", f"{LINE},AAA,AAA_BBB,1,LN"],
            "NODE": [
                "ID_ENODE,ID_ST,ID_KV,ID_EQUIPMENT,EQUIPMENTTYPE",
                "e1,AAA,220,G1,UN",
                "e2,BBB,220,L1,LD",
            ],
        },
        ".MSSMKT": {
            "BRANCHPARAM": [
                f"BRANCHNAME,{KEYS},NUMLOSSTRANCHES",
                "AAA_R1.1,AAA,AAA_R1,1,SERCOMP,0",
                "AAA_BBB.1,AAA,AAA_BBB,1,LN,2",
                f"{LINK},BBB,CCC1.1,1,LN,0",
            ],
            "BRANCHSEGMENT": [
                "NUMLOSSTRANCHES,SEGMENTNUMBER,FLOWENDPOINT,LOSSFLOWRATIO",
                "2,1,0.25,0.5",
                "2,2,1,1.5",
            ],
            "HVDCBRANCH": ["HVDCBRANCH", LINK],
            "TRADER": ["TRADERID,TRADERNAME", "7,Power Co"],
        },
        ".MSSMOD": {
            "BRANCHCONSTRFACTORS": [
                f"INTERVAL,BRANCHCONSTRAINT,{KEYS},FACTOR",
                *(f"{when},EXPORT,AAA,AAA_BBB,1,LN,1" for when in times),
            ]
        },
        ".DAILY": {
            "PNODE": [
                f"INTERVAL,PNODENAME,FACTOR,{KEYS}",
                *(
                    f"{when},{node}"
                    for when in times
                    for node in ("Gen,1,AAA,220,G1,UN", "Town,1,BBB,220,L1,LD")
                ),
            ]
        },
    }
    listed = [(stem + ending, tables) for ending, tables in shared.items()]
    for mw, when in enumerate(times, first_mw):
        listed.append((f"{stem}.0_{name_of(when)}_0.SPDSOLVED", _solution(when, mw, when in moved)))
        listed.append((topology_names[when], _topology(when in moved)))
    return listed


def text_of(tables, run_time="2021/06/01,08:00:00"):
    lines = [f"C,SYNTHETIC,{run_time}"]
    for name, (header, *rows) in tables.items():
        lines += [f"I,S,{name},1.0,{header}", *(f"D,S,{name},1.0,{row}" for row in rows)]
    return "\r\n".join([*lines, f"C,END OF REPORT,{len(lines) + 1}", ""])


def write_archive(folder, case_id, listed, **options):
    path = folder / f"MSS_{case_id}_0X.ZIP"
    with warnings.catch_warnings(), zipfile.ZipFile(path, "w") as archive:
        warnings.filterwarnings("ignore", "Duplicate name")
        for name, tables in listed:
            archive.writestr(name, text_of(tables, **options))
    return path


def without(listed, ending, table=None, column=None):
    """The members less those whose names end so, or less a table of theirs, or a column of that table."""
    kept = []
    for name, tables in listed:
        if not name.endswith(ending):
            kept.append((name, tables))
        elif column:
            at = tables[table][0].split(",").index(column)
            rows = [
                ",".join(cell for i, cell in enumerate(row.split(",")) if i != at) for row in tables[table]
            ]
            kept.append((name, tables | {table: rows}))
        elif table:
            kept.append((name, {other: rows for other, rows in tables.items() if other != table}))
    return kept
