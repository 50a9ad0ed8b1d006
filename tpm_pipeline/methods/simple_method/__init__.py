"""Regions, and the Assumptions Book's simple method."""
