"""The mathematics: frames in, frames out. No files and no Dagster."""
