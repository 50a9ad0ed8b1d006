"""The least-cost choice of new generation (Assumptions Book 39, 252 and section 2.3.8).

One continuous linear programme chooses what to build in each year, and runs the system on a few inflow years.
docs/new-generation.md lists what it simplifies.
"""

from .earnings import check_earnings
from .results import expand, expansion_notes

__all__ = ["check_earnings", "expand", "expansion_notes"]
