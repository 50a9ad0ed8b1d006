"""Market files, read into the canonical tables by month."""
