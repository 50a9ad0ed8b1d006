"""A study folder on disk: its market files, its stored results and its warehouse."""
