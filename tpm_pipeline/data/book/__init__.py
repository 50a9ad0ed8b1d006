"""Chapter 2 of the Assumptions Book, and our defaults for what it does not print."""
