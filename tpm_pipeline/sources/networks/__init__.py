"""Solved networks of other Python programs, as the two frames that `trace_flows` takes."""
