"""Stored files: their formats, and whether they belong to the run at hand."""
