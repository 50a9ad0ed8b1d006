"""Reverse MW-mile, and the rest of the Irish tariff."""
