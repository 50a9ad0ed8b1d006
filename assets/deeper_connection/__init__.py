"""HHI, the deeper connection charge, and what would change it."""
