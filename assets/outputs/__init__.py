"""The manifests, the warehouse, the report and the draft of customers.csv."""
