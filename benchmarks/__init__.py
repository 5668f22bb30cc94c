"""Benchmarks measure, and never fail for being slow. docs/performance.md has the results."""
