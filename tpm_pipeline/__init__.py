"""Who pays for the grid. docs/python.md lists the public names; all others are private."""

__version__ = "0.1.0"
