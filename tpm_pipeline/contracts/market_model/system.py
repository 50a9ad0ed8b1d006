"""A hydro-thermal system through time: all that the solver is told, whatever its source."""

from collections.abc import Mapping

import polars as pl

from tpm_pipeline.contracts.table import Contract, column, fraction, key

from .case import WEEKS_IN_A_YEAR, CaseTable, Tables, of_one_case

PLANT_KINDS = ["hydro", "thermal", "fixed", "intermittent", "battery"]
STAGE = "The stage, counted from 1."
BLOCK = "The load block."


class SystemRuns(CaseTable):
    """How a market model's policy is trained, from its run file and tpm.toml."""

    first_sample_year: int = column("The first year of inflows that is sampled and simulated.")
    last_sample_year: int = column("The last such year.")
    samples: int = column(
        "How many of those years training draws from in each stage; null means all.", nullable=True, gt=0
    )
    correlation_weeks: int = column(
        "The inflow correlation length; 0 or 1 leaves inflows as they are.", ge=0, lt=WEEKS_IN_A_YEAR
    )
    first_inflow_known: bool = column("Whether the first stage has its own year's inflow.")
    seed: int = column("The seed of the sampled inflows.", ge=0)
    max_iterations: int = column("Training stops here, converged or not.", gt=0)
    tolerance: float = column("The share of the cost within which a sampled policy has converged.", gt=0)
    check_paths: int = column("How many sampled inflow paths the policy's cost is estimated on.", gt=1)
    evens_lakes: bool = column("Whether early cuts are made nearer to equally full lakes.", nullable=True)


class SystemStages(CaseTable):
    """A market model's stages. Inflow is known within a stage, and lakes balance over it."""

    stage: int = key(STAGE, ge=1)
    year: int = column("Its calendar year.")
    week: int = column("Its first week, in a year of 52.", ge=1, le=WEEKS_IN_A_YEAR)
    weeks: int = column("Its length. It ends within its year.", ge=1)
    discount_factor: float = column("What a dollar in it is worth at the start.", gt=0)
    run_off: bool = column("Whether it is there only to give water a value, and is left out of the results.")


class SystemBlocks(CaseTable):
    """The load blocks of each stage of a market model."""

    stage: int = key(STAGE)
    block: str = key(BLOCK)
    hours: float = column("Its hours in the stage.", ge=0)


class SystemLoads(CaseTable):
    """A market model's loads."""

    load: str = key("The load's name.")
    zone: str = column("Its zone, within which power moves without loss.")
    island: str = column("The zone's island, if it is known.", nullable=True)


class SystemDemand(CaseTable):
    """Each load's demand before any shedding. Where it has no row, it has none."""

    stage: int = key(STAGE)
    block: str = key(BLOCK)
    load: str = key("A row of system_loads.")
    load_mw: float = column("Its mean demand.")


class SystemSheddingTranches(CaseTable):
    """The parts of each load that can be shed, and at what cost."""

    load: str = key("A row of system_loads.")
    tranche: str = key("The tranche's name.")
    share: float = fraction("Its part of the load's demand.")
    cost_per_mwh: float = column("The cost of shedding it.", ge=0)


class SystemPlants(CaseTable):
    """A market model's generating plant and batteries."""

    plant: str = key("The plant's name.")
    zone: str = column("Its zone.")
    kind: str = column(
        "hydro, thermal, fixed (it must run), intermittent (it can be curtailed) or battery.",
        isin=PLANT_KINDS,
    )


class SystemOffers(CaseTable):
    """What each plant can give, after outages, and at what cost. Where it has no row, it can give nothing."""

    stage: int = key(STAGE)
    block: str = key(BLOCK)
    plant: str = key("A row of system_plants.")
    available_mw: float = column("The most that it can give. Only fixed plant may have less than 0.")
    cost_per_mwh: float = column("Its variable cost, with fuel and carbon.", ge=0)


class SystemStations(CaseTable):
    """Where each hydro station lies on its river."""

    plant: str = key("A hydro row of system_plants.")
    head: str = column("The lake or junction above it.")
    tail: str = column("The lake or junction below it, or SEA.")
    mw_per_cumec: float = column("Its specific power.", ge=0)
    turbine_cumecs: float = column("The most that its turbines take; null is no limit.", nullable=True, ge=0)
    spillway_cumecs: float = column("The most that it should spill; null is no limit.", nullable=True, ge=0)
    spill_penalty: float = column("Dollars for each cumec-hour of spill over that.", ge=0)


class SystemBatteries(CaseTable):
    """Batteries, which shift energy between the blocks of a stage and cycle at most once a day."""

    plant: str = key("A battery row of system_plants.")
    storage_hours: float = column("For how long it can give its full power.", gt=0)
    efficiency: float = column("The share of what it takes that it gives back.", gt=0, le=1)


class SystemRivers(CaseTable):
    """The rivers and canals that pass no station. Their limits are soft."""

    head: str = key("The lake or junction that it leaves.")
    tail: str = key("The lake or junction that it reaches, or SEA.")
    min_cumecs: float = column("The least that should flow.", ge=0)
    max_cumecs: float = column("The most that should flow; null is no limit.", nullable=True, ge=0)
    under_penalty: float = column("Dollars for each cumec-hour under the least.", ge=0)
    over_penalty: float = column("Dollars for each cumec-hour over the most.", ge=0)


class SystemLakes(CaseTable):
    """The lakes that carry water from stage to stage. Any other place on a river is a junction."""

    lake: str = key("The lake's name.")
    initial_mm3: float = column("Its contents above its datum at the start, in millions of cubic metres.")
    gwh_per_mm3: float = column("The energy that its water gives in all of the stations below it.", ge=0)


class SystemLakeLimits(CaseTable):
    """Each lake's capacity at the end of each stage."""

    stage: int = key(STAGE)
    lake: str = key("A row of system_lakes.")
    max_mm3: float = column("The most that it holds above its datum.", ge=0)


class SystemContingentStorage(CaseTable):
    """Water below a lake's datum, which may be drawn at a penalty."""

    stage: int = key(STAGE)
    lake: str = key("A row of system_lakes.")
    tranche: int = key("Counted downwards from 1.", ge=1)
    size_mm3: float = column("The water in the tranche.", ge=0)
    penalty_per_mm3: float = column("Dollars for each Mm³ of it that is gone at the stage's end.", ge=0)


class SystemLines(CaseTable):
    """The lines between zones, one way at a time, in loss tranches. Half of a loss falls at each end."""

    stage: int = key(STAGE)
    block: str = key(BLOCK)
    from_zone: str = key("The sending zone.")
    to_zone: str = key("The receiving zone.")
    tranche: int = key("Counted from 1, in the order in which they fill.", ge=1)
    capacity_mw: float = column("The tranche's own width, after outages.", ge=0)
    loss_fraction: float = fraction("The share of the tranche's flow that is lost.")


class SystemConstraints(CaseTable):
    """Limits within a zone: Σ shift factor × injection is at most the limit, in every block."""

    constraint_name: str = key("The constraint, in one direction.")
    limit_mw: float = column("The limit.")
    penalty_per_mwh: float = column("The cost of breaking it, which only fixed plant should force.", gt=0)


class SystemShiftFactors(CaseTable):
    """What a MW injected at each load or plant adds to a constraint. Where it has no row, it adds nothing."""

    constraint_name: str = key("A row of system_constraints.")
    node: str = key("A load or a plant.")
    factor: float = column("Relative to the place where its zone's lines end.")


class SystemInflows(CaseTable):
    """The record of inflows, in whole years of 52 weeks."""

    year: int = key("The year.")
    week: int = key("The week.", ge=1, le=WEEKS_IN_A_YEAR)
    catchment: str = key("The lake or junction that it enters.")
    cumecs: float = column("The week's mean inflow.")


class SystemEndValues(CaseTable):
    """The value of the energy left in the lakes after the last stage."""

    stored_gwh: float = key("The top of the tranche, counted from empty lakes.", gt=0)
    value_per_mwh: float = column("The value of energy in the tranche. It falls as the lakes fill.", ge=0)


SYSTEM_TABLES: list[Contract] = [
    SystemStages,
    SystemRuns,
    SystemBlocks,
    SystemLoads,
    SystemDemand,
    SystemSheddingTranches,
    SystemPlants,
    SystemOffers,
    SystemStations,
    SystemBatteries,
    SystemRivers,
    SystemLakes,
    SystemLakeLimits,
    SystemContingentStorage,
    SystemLines,
    SystemConstraints,
    SystemShiftFactors,
    SystemInflows,
    SystemEndValues,
]

RUN_DEFAULTS = {
    "samples": None,
    "correlation_weeks": 0,
    "first_inflow_known": True,
    "seed": 1,
    "max_iterations": 200,
    "tolerance": 0.001,
    "check_paths": 200,
}


def system_of(rows: Mapping[Contract, pl.DataFrame]) -> Tables:
    """Every table of a system, in its contract's types. One that is not given is empty."""
    return {table: of_one_case(table, rows.get(table)) for table in SYSTEM_TABLES}
