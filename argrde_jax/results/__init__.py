"""What runs produce: results, their scores, plots, and the choice of a point."""
