"""The pipeline's steps, and their wiring into Dagster."""
