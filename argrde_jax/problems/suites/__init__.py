"""The benchmark problems, one file per suite."""
