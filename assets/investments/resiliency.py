"""Reading what the resiliency method needs for an investment in the register."""

from tpm_pipeline.assets.investments.allocators import Allocators
from tpm_pipeline.assets.investments.inputs import customers_of_class
from tpm_pipeline.contracts.market import Nodes
from tpm_pipeline.contracts.reference import Customers, Regions
from tpm_pipeline.methods.investments import resiliency
from tpm_pipeline.methods.investments.groups import Benefits
from tpm_pipeline.methods.investments.register import Investment
from tpm_pipeline.storage.work import Work


def by_resiliency_method(work: Work, investment: Investment, allocators: Allocators) -> Benefits:
    regions, customers = work.reference(Regions).rows, work.reference(Customers).rows
    areas = resiliency.areas_of_grid(work.read(Nodes), regions, customers, allocators.history.metered)
    offtake = allocators.at_locations("offtake", resiliency.modelled_region(investment, areas))
    batteries = customers_of_class(work, "battery")
    notes = resiliency.notes_on_points_without_offtake(investment, areas, offtake)
    notes += resiliency.notes_on_load_beside_batteries(offtake, customers)
    work.note(f"{investment.name}: {note}" for note in notes)
    return resiliency.resiliency_benefits(investment, offtake, batteries, allocators.energy_by_location())
