"""The default algorithm: its survival, its mating, and its sources of trials."""
