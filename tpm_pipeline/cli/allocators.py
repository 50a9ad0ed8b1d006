"""`tpm allocators`."""

from datetime import date
from pathlib import Path

import polars as pl

from tpm_pipeline.assets.graph import state_of
from tpm_pipeline.contracts import calendar
from tpm_pipeline.contracts.codes import AS_CATEGORIES
from tpm_pipeline.contracts.datasets import MeteredVolumes, PlantGeneration
from tpm_pipeline.contracts.errors import TpmError, counted, nearest
from tpm_pipeline.contracts.investment_inputs.allocators import SuppliedIras
from tpm_pipeline.contracts.investment_inputs.register import InvestmentRegister
from tpm_pipeline.contracts.reference import Customers
from tpm_pipeline.contracts.table import Contract, conform
from tpm_pipeline.methods.investments.allocators import FUTURE_CUSTOMER
from tpm_pipeline.methods.market_model.base_year import allocators
from tpm_pipeline.methods.market_model.base_year.metering import metering_of_year
from tpm_pipeline.sources.reference import Reference
from tpm_pipeline.storage.files import replacing
from tpm_pipeline.storage.records import Partition
from tpm_pipeline.storage.state import State
from tpm_pipeline.storage.study import Study

from .terminal import say, table

_FILE = "reference/supplied_iras.csv"


def _check_is_registered(state: State, investment: str) -> None:
    register = state.references.read(InvestmentRegister)
    if investment not in (known := set(register.rows["investment"])):
        raise TpmError(
            f"{register.label} has no investment {investment}. Add it first.{nearest(investment, known)}"
        )


def _rows_to_keep(supplied: Reference, investment: str, overwrite: bool) -> pl.DataFrame:
    """Other investments' rows, and those of its own that are never drafted: peaks and future groups."""
    if supplied.label.lower() != _FILE:
        raise TpmError(f"{supplied.label} cannot be added to. Save it as {_FILE}, and remove it.")
    is_drafted = (
        (pl.col("investment") == investment)
        & pl.col("measure").is_in(["offtake", "injection"])
        & (pl.col("customer") != FUTURE_CUSTOMER)
    )
    if (count := supplied.rows.filter(is_drafted).height) and not overwrite:
        raise TpmError(
            f"{supplied.label} already has {counted(count, 'row')} of offtake or injection for {investment}. "
            "Add --overwrite to replace them."
        )
    return conform(SuppliedIras, supplied.rows.filter(~is_drafted))


def _readings(state: State, dataset: Contract, year: int) -> pl.DataFrame:
    months = [Partition("month", month) for month in calendar.months_between(f"{year}-01", f"{year}-12")]
    step = state.maker[dataset]
    if unread := [m.name for m in months if m in state.partitions("month") and state.changes(step, m)]:
        raise TpmError(
            f"The metering of {calendar.name_months(unread)} is not up to date. Run `tpm run` first."
        )
    return pl.concat(state.scan(dataset, month).cast(AS_CATEGORIES).collect() for month in months)


def _show(draft: allocators.Draft, investment: str, year: int) -> None:
    for note in draft.notes:
        say(note)
    if draft.without_customer.height:
        say(f"These have energy but no customer on 31 December {year}, and so no allocator:")
        rows = ([point, measure, f"{mwh:,.0f}"] for point, measure, mwh in draft.without_customer.iter_rows())
        table(["point", "measure", "MWh"], rows)
        say("Add them to reference/customers.csv, and draft again with --overwrite.")
    say(f"Wrote {counted(draft.allocators.height, 'allocator')} for {investment} to {_FILE}.")


def draft_allocators(folder: Path, investment: str, year: int, overwrite: bool) -> None:
    study = Study.open(folder)
    with study.working():
        state = state_of(study)
        _check_is_registered(state, investment)
        supplied = state.references.read(SuppliedIras)
        kept = _rows_to_keep(supplied, investment, overwrite)
        customers = state.references.read(Customers)
        if customers.rows.is_empty():
            raise TpmError(f"{customers.label} has no rows. Say there who is connected at each node.")
        metering = metering_of_year(
            _readings(state, MeteredVolumes, year), _readings(state, PlantGeneration, year), year
        )
        draft = allocators.draft_allocators(metering, customers.rows, date(year, 12, 31))
        drafted = conform(SuppliedIras, draft.allocators.with_columns(investment=pl.lit(investment)))
        earlier = state.references.kept("supplied_iras")
        with replacing(folder / supplied.label) as partial:
            pl.concat([kept, drafted]).write_csv(partial, include_bom=True)
    _show(draft, investment, year)
    if earlier:
        say(f"The file as it was, with any columns of your own, is kept as {earlier[0]}.")
