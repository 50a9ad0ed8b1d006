"""The tables that each group of methods adds to the report."""
