"""Many algorithms on many problems: stored cells, statistics and reports."""
