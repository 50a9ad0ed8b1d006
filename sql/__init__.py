"""Set-based steps, as named and parameterised DuckDB queries."""
