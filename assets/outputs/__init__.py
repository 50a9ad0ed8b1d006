"""The manifests, the warehouse and the report."""
