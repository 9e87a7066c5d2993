"""From points to values: the user's functions, their precision, and the `Evaluator`."""
