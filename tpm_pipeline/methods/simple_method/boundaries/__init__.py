"""Determining connection regions for a simple method period (Assumptions Book 3.5.1)."""
