"""Running an algorithm on a problem: batches, devices, checkpoints and results."""
