"""The units of a stage's linear programme: $1,000, GWh and Mm³.

They keep its numbers near 1, and leave its costs and its prices in dollars per MWh.
"""

DOLLARS = 1000.0
"""In one unit of its objective."""
MWH = 1000.0
"""In one unit of its energy."""
