"""Flow traces and node volumes by month, and their averages and peaks by period."""
