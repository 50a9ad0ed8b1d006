"""From a year of metering to the load blocks that every modelled year repeats (Assumptions Book 59 to 67)."""
