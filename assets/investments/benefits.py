"""Who benefits from one investment in the register: by whichever method applies to it."""

from tpm_pipeline.assets.investments.allocators import allocators_of
from tpm_pipeline.assets.investments.price_quantity import by_price_quantity_method
from tpm_pipeline.assets.investments.resiliency import by_resiliency_method
from tpm_pipeline.assets.investments.simple import by_simple_method
from tpm_pipeline.contracts import investment_inputs as files
from tpm_pipeline.contracts.reference import Investments
from tpm_pipeline.methods.investments.given import given_benefits
from tpm_pipeline.methods.investments.groups import Benefits
from tpm_pipeline.methods.investments.method_choice import Method, check_not_charged_twice
from tpm_pipeline.methods.investments.register import Inputs, Investment
from tpm_pipeline.sources.reference import SHARE_TOLERANCE
from tpm_pipeline.storage.work import Work


def benefits_of(work: Work, investment: Investment, method: Method, inputs: Inputs) -> Benefits:
    if method == "simple":
        return by_simple_method(work, investment)
    check_not_charged_twice(investment, method, work.reference(Investments).rows["investment"])
    if method == "given":
        return given_benefits(inputs[files.GivenAllocations], SHARE_TOLERANCE)
    allocators = allocators_of(work, investment, inputs)
    if method == "resiliency":
        benefits = by_resiliency_method(work, investment, allocators)
    else:
        benefits = by_price_quantity_method(work, investment, inputs, allocators)
    allocators.review()
    return benefits._replace(last_month=allocators.months[-1])
