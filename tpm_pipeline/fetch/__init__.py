"""Downloading market files from the EMI datasets."""
