"""Test forgeries, scoring against masks, and benchmarks."""
