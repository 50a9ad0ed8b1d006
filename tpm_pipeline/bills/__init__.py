"""What is worked out from stored results when it is asked for: the regimes side by side, and the causes of changes."""
