"""A folder of inputs to JADE, the open hydro-thermal model, read as a market model's system."""

from .reader import JadeSystem, read_jade

__all__ = ["JadeSystem", "read_jade"]
