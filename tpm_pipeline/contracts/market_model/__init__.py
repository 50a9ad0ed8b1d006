"""The market model's tables: the system that it is given, and its results."""
