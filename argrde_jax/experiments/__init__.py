"""Many settings or problems: sweeps, studies, and the processes that share them."""
