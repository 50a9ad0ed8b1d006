"""The methods for the investments in the register (Assumptions Book chapters 3 and 5)."""
