"""Outside formats in, the canonical tables out."""
