"""Setting EMI's datasets beside the cases."""
