"""Steps, what they were made from, and building the ones that are out of date. No Dagster here."""
