"""Calling ordinary Python functions. Nothing here imports JAX, so that workers start quickly."""
