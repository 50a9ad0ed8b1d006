"""[models.NAME] in tpm.toml: a JADE folder as it stands, or an investment under the Assumptions Book."""

from datetime import datetime
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from tpm_pipeline.contracts.market_model.case import BASE, CASES, WEEKS_IN_A_YEAR
from tpm_pipeline.contracts.market_model.system import RUN_DEFAULTS

from .section import Name, Section

Year = Annotated[int, Field(ge=1800, le=2200)]
BOOK_SCENARIOS = ["reference", "growth", "global", "environmental", "disruptive"]
_OF_AN_INVESTMENT = {
    "base_year",
    "years",
    "run_off_years",
    "stage_weeks",
    "blocks",
    "scenarios",
    "sensitivities",
    "build",
    "seeds",
    "placeholders",
    "grid_case",
}
_OF_A_JADE_RUN = {"run", "start_week", "weeks", "first_inflow_known"}
_IN_A_RUN_FILE = {
    "start_year",
    "start_week",
    "weeks",
    "first_sample_year",
    "last_sample_year",
    "correlation_weeks",
    "first_inflow_known",
    "samples",
    "seed",
    "max_iterations",
    "tolerance",
    "check_paths",
    "under_flow_penalty",
    "over_flow_penalty",
}


class Limit(Section):
    """A limit in MW, without the investment and with it."""

    counterfactual: float = Field(ge=0, description="Without the investment.")
    factual: float = Field(ge=0, description="With it.")

    def of(self, case: str) -> float:
        return self.factual if case == "factual" else self.counterfactual


class Constraint(Section):
    """A modelled constraint: a branch's limit, a contingency pair or an equation (Assumptions Book 287 to 289)."""

    branch: str | None = Field(None, description="The branch that is protected, in both directions.")
    outage: str | None = Field(None, description="The branch whose loss it must be able to bear.")
    equation: dict[str, float] | None = Field(
        None, min_length=1, description="In place of branch: the weight of each branch's flow, in a sum."
    )
    limit_mw: Limit = Field(description="Like { counterfactual = 200, factual = 500 }.")

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        if (self.branch is None) == (self.equation is None):
            raise ValueError("give either a branch or an equation")
        if self.outage and self.outage == self.branch:
            raise ValueError("a branch cannot be protected against its own outage; name another")
        return self


class Sensitivity(Section):
    """A discrete change, which adds a copy of each scenario that it applies to (Assumptions Book 247)."""

    scenarios: list[Name] | None = Field(None, min_length=1, description="By default, all of the model's.")
    closes: dict[str, Year] = Field(
        {}, description="Loads and plants that close, each at the start of a year: { TWI2201 = 2035 }."
    )
    commits: dict[str, Year] = Field({}, description="Candidates that are built in full, each in a year.")

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        if not (self.closes or self.commits):
            raise ValueError("give closes or commits")
        return self


class Model(Section):
    """A hydro-thermal market model. A setting that is given here takes the place of the run file's.

    With an HVDC limit or a constraint, it models an investment under the Assumptions Book, and takes only its
    rivers and inflows from the JADE folder. The settings from hvdc_north_mw on are for such a model.
    """

    jade: str = Field(min_length=1, description="Its JADE folder, relative to the study.")
    run: str | None = Field(
        None,
        min_length=1,
        description="The run file in that folder; by default run.csv. Without one, give its settings here.",
    )
    start_year: Year | None = Field(None, description="The year of the first week.")
    start_week: int | None = Field(None, ge=1, le=WEEKS_IN_A_YEAR, description="The first week.")
    weeks: int | None = Field(None, gt=0, description="How many weeks are modelled.")
    first_sample_year: Year | None = Field(
        None, description="The first year of inflows that is sampled and simulated."
    )
    last_sample_year: Year | None = Field(None, description="The last such year.")
    correlation_weeks: int | None = Field(
        None, ge=0, lt=WEEKS_IN_A_YEAR, description="The inflow correlation length; 0 or 1 for none."
    )
    first_inflow_known: bool | None = Field(
        None, description="Whether the first week has its own year's inflow."
    )
    samples: int | None = Field(
        None, gt=0, description="How many of the sample years training draws from each week; by default all."
    )
    seed: int | None = Field(None, ge=0, description="The seed of the sampled inflows.")
    max_iterations: int | None = Field(
        None, gt=0, description="Training stops here, converged or not. Raise it, and training carries on."
    )
    tolerance: float | None = Field(
        None,
        gt=0,
        description="The share of the cost within which a sampled policy has converged; "
        f"by default {RUN_DEFAULTS['tolerance']}.",
    )
    check_paths: int | None = Field(
        None,
        gt=1,
        description="How many sampled inflow paths the policy's cost is estimated on; "
        f"by default {RUN_DEFAULTS['check_paths']}.",
    )
    under_flow_penalty: float | None = Field(
        None, ge=0, description="For a flow below a river's minimum, in the run file's units."
    )
    over_flow_penalty: float | None = Field(None, ge=0, description="The same above its maximum.")
    hvdc_north_mw: Limit | None = Field(
        None,
        description="Like { counterfactual = 1071, factual = 1400 }; by default the Book's in both cases.",
    )
    hvdc_south_mw: Limit | None = Field(None, description="The same, southward.")
    constraints: dict[Name, Constraint] = Field({}, description="Its modelled constraints, by name.")
    grid_case: Annotated[datetime, Field(strict=False)] | None = Field(
        None,
        description='The local time of a traced case, like "2025-02-26 11:30", whose grid gives shift factors.',
    )
    base_year: Annotated[int, Field(ge=2010, le=2200)] | None = Field(
        None, description="The calendar year of metered export and generation by plant in market/."
    )
    years: int = Field(20, gt=0, le=60, description="How many years, from start_year, have results.")
    run_off_years: int = Field(2, ge=0, le=10, description="Years after those, to give water a value.")
    stage_weeks: Literal[1, 2, 4, 13] = Field(4, description="The length of a stage. The Book's is 1.")
    blocks: int = Field(5, gt=0, le=48, description="Load blocks in a stage. The Book has 21.")
    scenarios: list[Name] = Field(
        BOOK_SCENARIOS, min_length=1, description="Its market scenarios, from book_scenarios.csv."
    )
    sensitivities: dict[Name, Sensitivity] = Field({}, description="Its sensitivities, by name.")
    build: Literal["counterfactual", "factual", "separate"] = Field(
        "counterfactual", description="The grid for which new plant is chosen, or a build for each case."
    )
    seeds: int = Field(
        3,
        gt=0,
        le=20,
        description="How many policies are trained. The first gives the charges; all, the spread.",
    )
    placeholders: bool = Field(
        False, description="Add 0.1 MW plants, to form future customer groups (Assumptions Book 189)."
    )

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        given = self.model_fields_set
        if not self.is_of_an_investment:
            if misplaced := sorted(given & _OF_AN_INVESTMENT):
                raise ValueError(
                    f"{', '.join(misplaced)} is for a model of an investment; "
                    "add hvdc_north_mw, hvdc_south_mw or a constraint, or drop it"
                )
        elif misplaced := sorted(given & _OF_A_JADE_RUN):
            raise ValueError(f"a model of an investment runs for whole years; drop {', '.join(misplaced)}")
        return self

    @model_validator(mode="after")
    def _has_what_an_investment_needs(self) -> Self:
        if not self.is_of_an_investment:
            return self
        if self.start_year is None or self.base_year is None:
            raise ValueError(
                "give start_year, the year after commissioning, and base_year, that of its metering"
            )
        if self.start_year <= self.base_year:
            raise ValueError("start_year must be after base_year")
        if self.constraints and self.grid_case is None:
            raise ValueError(
                "give grid_case, the time of the case from which its constraints take shift factors"
            )
        return self

    @model_validator(mode="after")
    def _scenarios_agree(self) -> Self:
        for name, sensitivity in self.sensitivities.items():
            if unknown := sorted(set(sensitivity.scenarios or []) - set(self.scenarios)):
                raise ValueError(
                    f"sensitivities.{name} is for {', '.join(unknown)}, which is not in scenarios"
                )
        names = [name.lower() for name in [*self.scenarios, *self._sensitivity_scenarios()]]
        if len(set(names)) < len(names):
            raise ValueError("two of its scenarios have one name; rename one")
        return self

    @property
    def is_of_an_investment(self) -> bool:
        return bool(self.hvdc_north_mw or self.hvdc_south_mw or self.constraints)

    @property
    def run_settings(self) -> dict[str, Any]:
        """Those that the user wrote, of the settings that a run file could give."""
        return self.model_dump(include=_IN_A_RUN_FILE, exclude_none=True)

    def _sensitivity_scenarios(self) -> dict[str, tuple[str, Sensitivity]]:
        return {
            f"{scenario}.{name}": (scenario, sensitivity)
            for name, sensitivity in self.sensitivities.items()
            for scenario in sensitivity.scenarios or self.scenarios
        }

    def scenario(self, name: str) -> tuple[str, Sensitivity | None]:
        """The Book's scenario that this one is, or is a copy of, and the sensitivity in the copy."""
        return self._sensitivity_scenarios().get(name, (name, None))

    @property
    def cases(self) -> list[tuple[str, str]]:
        """Each scenario and case that is solved."""
        if not self.is_of_an_investment:
            return [(BASE, BASE)]
        return [(name, case) for name in [*self.scenarios, *self._sensitivity_scenarios()] for case in CASES]

    @property
    def base_months(self) -> list[str]:
        return [f"{self.base_year}-{month:02}" for month in range(1, 13)] if self.base_year else []

    @property
    def months(self) -> list[str]:
        """The months of market files that it draws on."""
        return [*self.base_months, *([f"{self.grid_case:%Y-%m}"] if self.grid_case else [])]
