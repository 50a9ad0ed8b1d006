"""The reference files of the investment register and the standard methods."""

from .allocators import SuppliedIras
from .interfaces import Interfaces
from .market import (
    FUELLED_TYPES,
    LOAD_TYPES,
    PLANT_TYPES,
    BindingConstraints,
    ConstraintSides,
    ModelledRegions,
    ModelNodes,
    ModelResults,
)
from .register import CoveredCosts, GivenAllocations, InvestmentRegister, NewCustomers
from .reliability import DurationCurves, Outages, ScenarioWeights, SuppliedBenefits

__all__ = [
    "FUELLED_TYPES",
    "LOAD_TYPES",
    "PLANT_TYPES",
    "BindingConstraints",
    "ConstraintSides",
    "CoveredCosts",
    "DurationCurves",
    "GivenAllocations",
    "Interfaces",
    "InvestmentRegister",
    "ModelNodes",
    "ModelResults",
    "ModelledRegions",
    "NewCustomers",
    "Outages",
    "ScenarioWeights",
    "SuppliedBenefits",
    "SuppliedIras",
]
