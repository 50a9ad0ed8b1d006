"""The deeper connection charge, and what would change it."""
