"""Flow tracing, the other measures of use, and nodes' volumes and customers."""
