"""The Dagster assets, in a folder for each topic. docs/architecture.md shows the chain."""

import warnings

import dagster as dg

# Checks by partition, observable assets and backfill policies are not yet final in Dagster. Its version is
# pinned, so they cannot change under us, and without this every command would print the warnings.
warnings.filterwarnings("ignore", category=dg.PreviewWarning)
warnings.filterwarnings("ignore", category=dg.BetaWarning)
