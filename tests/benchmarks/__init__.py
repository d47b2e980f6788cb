"""Benchmarks. Run all with `python -m tests.benchmarks`, or name some."""
