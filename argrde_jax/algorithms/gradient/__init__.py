"""The gradient search that the default runs beside its population."""
