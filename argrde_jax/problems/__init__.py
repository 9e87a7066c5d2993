"""`Problem`, and the benchmark suites."""
