"""A market model's policy, and its simulation on the historical inflow sequences."""

from tpm_pipeline.contracts.table import Contract, column, key

from .case import CaseTable
from .system import BLOCK, STAGE


class ModelPolicies(CaseTable):
    """How near each market model's water policy is to the best one. Costs are present values, in dollars."""

    lower_bound: float = column("No policy has a lower expected cost, on the sampled inflows.")
    simulated_cost: float = column("This policy's mean cost, on paths of those inflows.")
    simulated_cost_low: float = column("The bottom of its 95% confidence interval.")
    simulated_cost_high: float = column("The top of that interval.")
    paths: int = column("The paths simulated. If they are all that there are, the interval has no width.")
    gap: float = column("The simulated cost less the bound, as a share of the simulated cost.")
    iterations: int = column("The iterations of training.")
    converged: bool = column("Whether it met the test of convergence.")
    stopped_because: str = column("Why training stopped.")


class ModelIterations(CaseTable):
    """The course of a market model's training."""

    iteration: int = key("Counted from 1.")
    lower_bound: float = column("The bound after it, in dollars.")
    path_cost: float = column("The mean cost of its own few sampled paths.")
    simulated_cost: float = column("The policy's mean cost, if it was tested then.", nullable=True)
    simulated_cost_low: float = column("The bottom of its 95% confidence interval.", nullable=True)
    simulated_cost_high: float = column("The top of that interval.", nullable=True)


class ModelCuts(CaseTable):
    """The policy itself. After a stage, the cost to come is the highest of its cuts' intercept + Σ slope × Mm³."""

    stage: int = key(STAGE)
    cut: int = key("The cut's number within its stage.")
    lake: str = key("The lake; blank in a system that has none.")
    intercept: float = column("The cut's dollars with every lake at its datum.")
    slope_per_mm3: float = column("Its change for each Mm³ in this lake.")


class ModelSeedPolicies(ModelPolicies):
    """As model_policies, for each further seed."""

    seed: int = key("A row of model_seeds.")


class ModelSeedCuts(ModelCuts):
    """As model_cuts, for each further seed."""

    seed: int = key("A row of model_seeds.")


class ModelWaterValues(CaseTable):
    """Water value curves: the policy's value of stored energy, with all lakes equally full."""

    stage: int = key(STAGE)
    fullness: float = key("The share of each lake's capacity that is filled at the stage's end.")
    year: int = column("The stage's year.")
    week: int = column("The stage's first week.")
    stored_gwh: float = column("The energy then in the lakes.")
    value_per_mwh: float = column("The cost to come that one more MWh, spread over the lakes, would save.")


class SequenceTable(CaseTable):
    sequence: int = key("The historical year whose inflows the simulation starts with.")
    stage: int = key(STAGE)
    year: int = column("The stage's year.")
    week: int = column("The stage's first week.")


class ModelPrices(SequenceTable):
    """Simulated prices, with the rest of each zone's balance."""

    block: str = key(BLOCK)
    zone: str = key("The zone.")
    hours: float = column("The block's hours.", gt=0)
    price: float = column("The cost of one more MWh of demand.")
    load_mw: float = column("Demand before shedding.")
    surplus_mw: float = column("Supply over demand, which is thrown away.")


class ModelGeneration(SequenceTable):
    """Simulated generation. Plants that differ only in size share their dispatch pro rata."""

    plant: str = key("The plant.")
    zone: str = column("Its zone.")
    kind: str = column("Its kind, as in system_plants.")
    generation_mwh: float = column("Its output in the stage; for a battery, less what it took.")
    cost: float = column("Its variable cost.")


class ModelStorage(SequenceTable):
    """Simulated lakes, at the end of each stage."""

    lake: str = key("The lake.")
    storage_mm3: float = column("Its contents above its datum; negative in contingent storage.")
    stored_gwh: float = column("The energy in them.")
    water_value_per_mwh: float = column(
        "What one more MWh in it would save; null if no station is below it.", nullable=True
    )


class ModelFlows(SequenceTable):
    """Simulated flows between zones. A line has a row only when it carries power."""

    block: str = key(BLOCK)
    from_zone: str = key("The sending zone.")
    to_zone: str = key("The receiving zone.")
    hours: float = column("The block's hours.", gt=0)
    flow_mw: float = column("The flow at the line's middle.")
    loss_mw: float = column("The loss, half of it at each end.")


class ModelSpill(SequenceTable):
    """Simulated spill past hydro stations. A station has a row only when it spills."""

    plant: str = key("The station.")
    spill_mm3: float = column("The water spilt.")
    spill_mwh: float = column("What that water would have given in this station.")


class ModelShedding(SequenceTable):
    """Simulated load shedding. A zone has a row only when it sheds."""

    block: str = key(BLOCK)
    zone: str = key("The zone.")
    shed_mwh: float = column("The demand not supplied.")
    cost: float = column("The cost of that.")


class ModelCosts(SequenceTable):
    """Each simulated stage's cost, in dollars of that stage."""

    generation_cost: float = column("Fuel, carbon and other variable costs.")
    shedding_cost: float = column("The cost of load shed.")
    penalty_cost: float = column("Penalties for breaking soft limits and for drawing contingent storage.")
    cost_to_come: float = column("The policy's cost of later stages; after the last, the end cost.")


POLICY_TABLES: list[Contract] = [ModelPolicies, ModelIterations, ModelCuts]
SIMULATION_TABLES: list[Contract] = [
    ModelPrices,
    ModelGeneration,
    ModelStorage,
    ModelFlows,
    ModelSpill,
    ModelShedding,
    ModelCosts,
    ModelWaterValues,
]
