"""Measurements of speed, memory and quality. Run one with `scripts/bench NAME`."""
