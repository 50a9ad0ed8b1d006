"""The public Python API, for notebooks. docs/python.md has examples."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tpm_pipeline.api.results import Results, ResultsWarning, open_study
    from tpm_pipeline.api.tracing import trace_flows
    from tpm_pipeline.contracts.errors import TpmError
    from tpm_pipeline.sources.networks.pandapower import from_pandapower
    from tpm_pipeline.sources.networks.pypsa import from_pypsa

__all__ = [
    "Results",
    "ResultsWarning",
    "TpmError",
    "from_pandapower",
    "from_pypsa",
    "open_study",
    "trace_flows",
]
_MODULES = {
    "Results": "tpm_pipeline.api.results",
    "ResultsWarning": "tpm_pipeline.api.results",
    "TpmError": "tpm_pipeline.contracts.errors",
    "from_pandapower": "tpm_pipeline.sources.networks.pandapower",
    "from_pypsa": "tpm_pipeline.sources.networks.pypsa",
    "open_study": "tpm_pipeline.api.results",
    "trace_flows": "tpm_pipeline.api.tracing",
}


def __getattr__(name: str) -> object:
    """Each name is imported on first use, so that tracing frames does not wait for Dagster."""
    if name not in _MODULES:
        raise AttributeError(f"module 'tpm_pipeline.api' has no attribute '{name}'")
    return getattr(import_module(_MODULES[name]), name)
