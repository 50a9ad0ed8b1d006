"""What a measure of use may go by, besides the network."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from tpm_pipeline.methods.tracing.proportional_sharing import Substations


@dataclass(frozen=True)
class Options:
    substations: Substations = "count_once"
    counter_flows: Literal["zero", "absolute"] = "zero"
    sample_every: int = 1
    lengths_km: Mapping[str, float] = field(default_factory=dict)
