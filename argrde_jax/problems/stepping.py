"""TEMPORARY."""

constraint_count = None
