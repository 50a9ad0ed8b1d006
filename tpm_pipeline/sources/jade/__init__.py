"""A folder of inputs to JADE, the open hydro-thermal model, read as a market model's system."""

from .hydro_system import read_hydro_system
from .reader import JadeSystem, read_jade

__all__ = ["JadeSystem", "read_hydro_system", "read_jade"]
