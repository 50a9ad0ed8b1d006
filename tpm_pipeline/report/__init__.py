"""The report: one HTML file with its data, its script and Plotly inside it."""
