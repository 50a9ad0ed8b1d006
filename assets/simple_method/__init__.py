"""Regions, regional benefits and benefit-based charges by the simple method."""
