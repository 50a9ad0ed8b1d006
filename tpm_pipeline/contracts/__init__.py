"""Every table, declared once, and the conventions of time and error that all layers share."""
