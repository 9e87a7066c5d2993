"""Bringing stored work of an earlier format up to the present one. Files stay as they are.

No other code knows what an earlier format held.
"""
