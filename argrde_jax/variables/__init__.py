"""`Variables`, the kinds of variable, and the `Space` that algorithms search."""
