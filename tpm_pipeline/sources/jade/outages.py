"""Outages of stations and lines, in MW off their capacity."""

from collections.abc import Sequence

from tpm_pipeline.contracts.errors import some

from .folder import Folder
from .rows import Names, Repeats
from .weeks import Week, by_week, chosen_names, chosen_stages, in_stages

Megawatts = dict[tuple[str, int, str], float]
"""Capacities or outages, by station or line, stage and block."""


def read_outages(
    folder: Folder, listed: str, weekly: str, names: Names, weeks: Sequence[Week], blocks: Names
) -> Megawatts:
    """From the file that lists outages or, without it, the one with a row for each week."""
    if folder.has(listed):
        return _listed_outages(folder, listed, names, weeks, blocks)
    if folder.has(weekly):
        return _weekly_outages(folder, weekly, names, weeks, blocks)
    if list(names):
        folder.notes.append(f"{folder.label} has no {listed} or {weekly}, so no {names.noun} has an outage.")
    return {}


def _listed_outages(
    folder: Folder, file: str, names: Names, weeks: Sequence[Week], blocks: Names
) -> Megawatts:
    table = folder.wide_table(file, ["YEAR", "WEEK", "LOADBLOCK"])
    if len(table.others) != 2:
        table.header.refuse(f"the header is not YEAR,WEEK,LOADBLOCK,{names.noun.upper()},OUTAGE. Correct it.")
        return {}
    name_column, outage_column = table.others
    outages, repeats = {}, Repeats()
    for row in table.rows:
        name, outage = row.one_of(name_column, names), row.number(outage_column)
        chosen_blocks = chosen_names(row, "LOADBLOCK", blocks)
        times = [(stage, block) for stage in chosen_stages(row, weeks) for block in chosen_blocks]
        for stage, block in times:
            if not name or not repeats.is_new(row, f"an outage of {name} in {block}, {weeks[stage - 1]},"):
                break
            outages[name, stage, block] = outage
    return outages


def _weekly_outages(
    folder: Folder, file: str, names: Names, weeks: Sequence[Week], blocks: Names
) -> Megawatts:
    table = folder.wide_table(file, ["YEAR", "WEEK"])
    rows = in_stages(folder, table.file, by_week(table.rows), weeks)
    outages: Megawatts = {}
    for heading in table.others:
        by_stage = {stage: row.number(heading) for stage, row in rows.items()}
        if name := names.find(heading):
            outages |= {(name, stage, block): by_stage[stage] for stage in by_stage for block in blocks}
        elif any(by_stage.values()):
            table.header.refuse(names.unknown(heading))
        else:
            folder.notes.append(f"{table.file}: {heading} is not a known {names.noun}, but it has no outage.")
    return outages


def less_outages(folder: Folder, capacities: Megawatts, outages: Megawatts) -> Megawatts:
    """What is left of each capacity, and never less than nothing."""
    left = {key: capacity - outages.get(key, 0) for key, capacity in capacities.items()}
    if overdrawn := sorted({name for (name, _, _), mw in left.items() if mw < -1e-6}):
        folder.notes.append(
            f"{folder.label}: outages exceed the capacity of {some(overdrawn)}, which is then 0."
        )
    return {key: max(mw, 0.0) for key, mw in left.items()}
