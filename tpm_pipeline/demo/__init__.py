"""A synthetic grid and market, for the demo, the tests and the benchmarks. Every name is invented."""
