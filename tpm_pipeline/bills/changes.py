"""The causes of a change in charges, from stored results alone, so that frozen and published periods can be compared.

Each side's charges are first worked out again from its own tables and the settings on its records. If that does not
give its stored charges, no causes are given, since the gap would pass for one.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

import polars as pl

from tpm_pipeline.contracts import analysis, simple_method, tracing
from tpm_pipeline.contracts.calendar import name_pricing_year
from tpm_pipeline.contracts.errors import TpmError, refuse, some
from tpm_pipeline.contracts.investments import InvestmentCharges
from tpm_pipeline.contracts.table import Contract
from tpm_pipeline.methods.deeper_connection import deeper_charges, scenarios, stability
from tpm_pipeline.methods.deeper_connection.scenarios import Case
from tpm_pipeline.methods.outputs import causes
from tpm_pipeline.settings import DeeperConnection, Scenario, SimpleMethod
from tpm_pipeline.storage.records import WHOLE_STUDY, Partition
from tpm_pipeline.storage.state import State

from .regimes import pricing_years, refuse_unknown_year
from .stored_periods import StoredPeriod, in_study

DEEPER, SIMPLE, REGISTER = "deeper_connection", "simple_method", "register"
TITLES = {
    DEEPER: "Deeper connection charges",
    SIMPLE: "Benefit-based charges for investments.csv",
    REGISTER: "Benefit-based charges in the register",
}
MEANINGS = {
    DEEPER: {
        "flows": "mean flows, with the HHIs that follow and any new node",
        "peaks": "AMD and AMI",
        "costs": "assets' revenue",
        "customers": "who owns each node",
        "settings": "the thresholds",
    },
    SIMPLE: {
        "flows": "regions' contributions",
        "costs": "covered cost in each region",
        "customers": "customers' allocators",
        "settings": "the demand factor and its scaling",
    },
    REGISTER: {
        "costs": "covered costs, with investments that start or end",
        "customers": "adjustment events",
    },
}
BASE_CASE = "base case"
TABLES: list[Contract] = [
    tracing.MeanFlowAllocations,
    tracing.AssetHhi,
    tracing.NodePeaks,
    tracing.NodeCustomers,
    tracing.AssetRecovery,
    tracing.DeeperConnectionCharges,
    analysis.ScenarioCharges,
    analysis.YearlyFlows,
    analysis.YearlyHhi,
    analysis.YearlyPeaks,
    analysis.YearlyCustomers,
    analysis.YearlyCharges,
    simple_method.RegionalNpb,
    simple_method.SimpleMethodFactors,
    simple_method.InvestmentRegions,
    simple_method.BenefitBasedCharges,
    InvestmentCharges,
]
"""All that this module reads."""
# Settings that act before the tables that are swapped, and the causes in which they therefore show.
_EARLIER_SETTINGS = {
    "market": "flows",
    "tracing": "flows",
    "measures": "flows",
    "volumes": "peaks and customers",
}


class Change(NamedTuple):
    """One kind of charge between two sides."""

    charges: str
    """DEEPER, SIMPLE or REGISTER."""
    before: str
    after: str
    customers: pl.DataFrame | None
    """As `causes.split` gives; None if the change cannot be split, and then `notes` says why."""
    notes: tuple[str, ...] = ()

    @property
    def order(self) -> str:
        steps = [f"{cause} ({meaning})" for cause, meaning in MEANINGS[self.charges].items()]
        return f"Causes are taken in this order: {'; '.join(steps)}. A joint effect falls to the later one."


def _refuse_unless_reproduced(title: str, again: pl.DataFrame, stored: pl.DataFrame) -> None:
    if (gap := causes.customer_gap(again, stored)) >= causes.HALF_A_CENT:
        raise TpmError(
            f"the stored charges of {title} are up to {gap:,.2f} from what its stored tables give. "
            "Either it is out of date, or it was frozen under an earlier formula."
        )


def _split_or_say_why(
    charges: str, before: str, after: str, split: Callable[[], pl.DataFrame], notes: Iterable[str] = ()
) -> Change:
    try:
        return Change(charges, before, after, split(), tuple(notes))
    except TpmError as error:
        return Change(charges, before, after, None, (f"The change cannot be split into causes: {error}",))


# Between periods


def _single_spaced(rows: pl.DataFrame) -> pl.DataFrame:
    """Two periods' market files may pad an asset's name differently."""
    padded = rows["asset"].unique()
    padded = padded.filter(padded.str.contains(r"\s"))
    return rows.with_columns(pl.col("asset").replace({n: deeper_charges.single_spaced(n) for n in padded}))


def _revenues(period: StoredPeriod) -> pl.DataFrame:
    return period.read_needed(tracing.AssetRecovery).select("asset", "annual_revenue")


def _deeper_case(period: StoredPeriod, step: str) -> Case:
    """With the flows of all assets, and the thresholds that the step used."""
    return Case(
        flows=period.read(tracing.MeanFlowAllocations),
        owners=period.read(tracing.NodeCustomers),
        peaks=period.read(tracing.NodePeaks),
        assets=_revenues(period),
        indices=period.read(tracing.AssetHhi),
        **DeeperConnection.model_validate(period.recorded_settings(step, "deeper_connection")).model_dump(),
    )


def _deeper_between(before: StoredPeriod, after: StoredPeriod) -> pl.DataFrame:
    assets_of_either = _single_spaced(pl.concat([_revenues(before), _revenues(after)]))
    cases = []
    for period in (before, after):
        case = _deeper_case(period, "deeper_connection_charges")
        case = replace(
            case,
            flows=deeper_charges.flows_on(assets_of_either, _single_spaced(case.flows)),
            indices=_single_spaced(case.indices),
            assets=_single_spaced(case.assets),
        )
        _refuse_unless_reproduced(period.title, case.charges, period.read(tracing.DeeperConnectionCharges))
        cases.append(case)
    return causes.split(cases[0].charges, causes.deeper_stages(*cases))


def _simple_case(period: StoredPeriod) -> causes.SimpleCase:
    stored = period.read_needed(simple_method.BenefitBasedCharges)
    scaling = SimpleMethod.model_validate(period.recorded_settings("regional_npb", "simple_method"))
    case = causes.SimpleCase(
        contributions=period.read_needed(simple_method.RegionalNpb),
        costs=period.read_needed(simple_method.InvestmentRegions),
        factors=period.read_needed(simple_method.SimpleMethodFactors),
        demand_factor=scaling.demand_factor,
        demand_scaling=scaling.demand_scaling,
    )
    _refuse_unless_reproduced(period.title, case.charges, stored)
    return case


def _simple_between(before: StoredPeriod, after: StoredPeriod) -> pl.DataFrame:
    first, second = _simple_case(before), _simple_case(after)
    return causes.split(first.charges, causes.simple_stages(first, second))


def _notes_on_earlier_settings(before: StoredPeriod, after: StoredPeriod) -> list[str]:
    first, second = (period.manifest.get("settings", {}) for period in (before, after))
    notes = []
    for section, shows_in in _EARLIER_SETTINGS.items():
        one, other = first.get(section, {}), second.get(section, {})
        if names := [name for name in one if name in other and one[name] != other[name]]:
            notes.append(f"[{section}] differs in {some(names)}. That shows under {shows_in}, not settings.")
    return notes


def _notes_on_simple_inputs(before: StoredPeriod, after: StoredPeriod) -> list[str]:
    """Inputs that have no cause of their own, because the stored tables already include them."""

    def files(period: StoredPeriod, step: str) -> dict[str, str]:
        facts = period.made_from.get(step, {}).items()
        return {name: file["sha256"] for name, file in facts if name.startswith("reference:") and file}

    notes = []
    if files(before, "regional_npb") != files(after, "regional_npb"):
        notes.append("The regions files differ. That shows under flows, costs and customers.")
    has_same_file = files(before, "benefit_based_charges") == files(after, "benefit_based_charges")
    first, second = (period.read(simple_method.InvestmentRegions) for period in (before, after))
    if has_same_file and not first.equals(second):
        notes.append(
            "investments.csv is the same, so costs only moved between the regions at a branch's ends."
        )
    return notes


def between_periods(before: StoredPeriod, after: StoredPeriod) -> list[Change]:
    """Each kind of charge that either period has."""
    titles, notes = (before.title, after.title), _notes_on_earlier_settings(before, after)
    changes = []
    if any(period.read(tracing.AssetRecovery).height for period in (before, after)):
        changes.append(_split_or_say_why(DEEPER, *titles, lambda: _deeper_between(before, after), notes))
    if any(period.read(simple_method.BenefitBasedCharges).height for period in (before, after)):
        simple_notes = notes + _notes_on_simple_inputs(before, after)
        changes.append(
            _split_or_say_why(SIMPLE, *titles, lambda: _simple_between(before, after), simple_notes)
        )
    return changes


# Within a period


def _refuse_unknown(period: StoredPeriod, noun: str, names: Iterable[str], known: list[str]) -> None:
    if unknown := [name for name in names if name not in known]:
        raise TpmError(
            f"Period {period.title} has no {noun} '{unknown[0]}'. It has {some(known, 30) or 'none'}."
        )


def capacity_years(period: StoredPeriod) -> list[str]:
    return period.read(analysis.YearlyFlows)["capacity_year"].unique().sort().to_list()


def between_years(period: StoredPeriod, *years: str) -> list[Change]:
    """From each capacity year to the next that is named, each as if it were the measurement period."""
    _refuse_unknown(period, "capacity year", years, capacity_years(period))
    yearly = stability.YearlyTables(
        flows=period.read(analysis.YearlyFlows),
        indices=period.read(analysis.YearlyHhi),
        peaks=period.read(analysis.YearlyPeaks),
        owners=period.read(analysis.YearlyCustomers),
    )

    @cache
    def case_of(year: str) -> Case:
        case = stability.case_of_year(_deeper_case(period, "yearly_charges"), yearly, year)
        stored = period.read(analysis.YearlyCharges).filter(capacity_year=year, pooled=False)
        _refuse_unless_reproduced(f"{period.title} {year}", case.charges, stored)
        return case

    def between(before: str, after: str) -> Change:
        def split() -> pl.DataFrame:
            return causes.split(
                case_of(before).charges, causes.deeper_stages(case_of(before), case_of(after))
            )

        return _split_or_say_why(DEEPER, before, after, split)

    return [between(before, after) for before, after in pairwise(years)]


def scenario_names(period: StoredPeriod) -> list[str]:
    return period.read(analysis.ScenarioCharges)["scenario"].unique().sort().to_list()


def _scenario_charges(period: StoredPeriod, name: str) -> pl.DataFrame:
    rows = period.read(analysis.ScenarioCharges)
    if name == BASE_CASE:  # as the scenarios saw it
        return rows.filter(scenario=rows["scenario"][0]).with_columns(charge="base_charge")
    return rows.filter(scenario=name)


def _scenario_settings(period: StoredPeriod, name: str) -> dict[str, Any]:
    """As the arguments of `scenarios.vary`."""
    by_name = {
        BASE_CASE: {},
        **period.recorded_settings("scenario_charges", "scenarios"),
        **scenarios.scientia_scenarios(),
    }
    return Scenario.model_validate(by_name[name]).model_dump(exclude={"period"})


def _scenarios_between(period: StoredPeriod, before: str, after: str) -> pl.DataFrame:
    """A scenario changes only peaks and settings. Unless both change, the stored charges are all the stages."""
    first, second = (_scenario_settings(period, name) for name in (before, after))
    first_charges, second_charges = (_scenario_charges(period, name) for name in (before, after))
    if first["peaks"] == second["peaks"]:
        return causes.split(first_charges, {"settings": second_charges})
    if first | {"peaks": second["peaks"]} == second:
        return causes.split(first_charges, {"peaks": second_charges})
    base = _deeper_case(period, "scenario_charges")
    base = replace(base, flows=deeper_charges.flows_on(base.assets, base.flows))
    for name, changes, stored in ((before, first, first_charges), (after, second, second_charges)):
        _refuse_unless_reproduced(f"{period.title} {name}", scenarios.vary(base, **changes).charges, stored)
    halfway = causes.with_peaks_of(base, first, second)
    return causes.split(first_charges, {"peaks": halfway.charges, "settings": second_charges})


def between_scenarios(period: StoredPeriod, before: str, after: str) -> Change:
    """Either may be BASE_CASE."""
    names = scenario_names(period)
    _refuse_unknown(period, "scenario", (before, after), [BASE_CASE, *names] if names else [])
    return _split_or_say_why(DEEPER, before, after, lambda: _scenarios_between(period, before, after))


# Between pricing years


def _drifted_years(state: State, years: Iterable[int]) -> list[str]:
    """The titles of those that are frozen at other figures than today's inputs give."""
    drifted = state.records(WHOLE_STUDY)[state.maker[InvestmentCharges].name].drifted
    publications = (state.in_force("pricing_year", str(year)) for year in years)
    return [str(publication) for publication in publications if publication and str(publication) in drifted]


def _register_between(state: State, before: int, after: int) -> pl.DataFrame:
    charges = state.read(InvestmentCharges)
    first, second = (charges.filter(pricing_year=year) for year in (before, after))
    drifted = _drifted_years(state, [before, after])
    if drifted and (investments := causes.reallocated_investments(first, second)):
        raise TpmError(
            f"frozen {drifted[0]} has drifted from today's inputs, so the change in the allocations of "
            f"{some(investments)} may not be due to customers' events."
        )
    return causes.split(first, causes.register_stages(first, second))


def between_pricing_years(state: State, before: int, after: int) -> Change:
    for year in (before, after):
        refuse_unknown_year(year, pricing_years(state))
    titles = name_pricing_year(before), name_pricing_year(after)
    return _split_or_say_why(REGISTER, *titles, lambda: _register_between(state, before, after))


# Whichever the Python API asks for


def _changes_asked_for(
    state: State, between: str, before: str, after: str, period: str | None
) -> list[Change]:
    def stored(name: str) -> StoredPeriod:
        state.settings.period(name)  # which refuses an unknown one
        return in_study(state, Partition("period", name))

    if (period is not None) != (between in ("years", "scenarios")):
        raise TpmError("Give a period when comparing years or scenarios, and only then.")
    if between == "periods":
        return between_periods(stored(before), stored(after))
    if between == "years" and period:
        return between_years(stored(period), before, after)
    if between == "scenarios" and period:
        return [between_scenarios(stored(period), before, after)]
    if between != "pricing_years":
        raise TpmError(f"between is '{between}'. Use periods, years, scenarios or pricing_years.")
    if not (before.isdecimal() and after.isdecimal()):
        raise TpmError("Give each pricing year as the year of the April in which it starts, like 2025.")
    return [between_pricing_years(state, int(before), int(after))]


def refuse_if_none_is_split(changes: Sequence[Change]) -> None:
    if not changes:
        raise TpmError("Neither has any charges. `tpm status` says why.")
    if all(change.customers is None for change in changes):
        refuse([note for change in changes for note in change.notes])


def causes_table(
    state: State, between: str, before: str, after: str, period: str | None
) -> tuple[pl.DataFrame, list[str]]:
    """One table, whose column `charges` says which kind each row is of, and the notes that go with it."""
    changes = _changes_asked_for(state, between, before, after, period)
    refuse_if_none_is_split(changes)
    rows = pl.concat(
        change.customers.select(pl.lit(change.charges).alias("charges"), pl.all())
        for change in changes
        if change.customers is not None
    )
    return rows, [f"{TITLES[change.charges]}: {note}" for change in changes for note in change.notes]
