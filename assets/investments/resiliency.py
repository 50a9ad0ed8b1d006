"""Reading what the resiliency method needs for an investment in the register."""

from tpm_pipeline.assets.investments.allocators import Allocators
from tpm_pipeline.assets.investments.inputs import customers_of_class
from tpm_pipeline.contracts.market import Nodes
from tpm_pipeline.contracts.reference import Regions
from tpm_pipeline.methods.investments import resiliency
from tpm_pipeline.methods.investments.groups import Benefits
from tpm_pipeline.methods.investments.register import Investment
from tpm_pipeline.storage.work import Work


def by_resiliency_method(work: Work, investment: Investment, allocators: Allocators) -> Benefits:
    regions = work.reference(Regions).rows
    areas = resiliency.areas_of_grid(work.read(Nodes), regions, allocators.annual_energy)
    offtake = allocators.at_locations("offtake", resiliency.modelled_region(investment, areas))
    batteries = customers_of_class(work, "battery")
    return resiliency.resiliency_benefits(investment, offtake, batteries, allocators.energy_by_location())
