"""Running one plan: its batches, their compiled programs, and the loop that drives them."""
