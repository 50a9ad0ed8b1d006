"""Who pays for the grid. docs/python.md lists the public names; all others are private."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tpm_pipeline.api import (
        Results,
        ResultsWarning,
        TpmError,
        from_pandapower,
        from_pypsa,
        open_study,
        trace_flows,
    )

__version__ = "0.1.0"
__all__ = [
    "Results",
    "ResultsWarning",
    "TpmError",
    "from_pandapower",
    "from_pypsa",
    "open_study",
    "trace_flows",
]


def __getattr__(name: str) -> object:
    """The API is imported on first use, so that the command line starts quickly."""
    if name not in __all__:
        raise AttributeError(f"module 'tpm_pipeline' has no attribute '{name}'")
    from tpm_pipeline import api

    return getattr(api, name)
