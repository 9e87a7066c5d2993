"""The built-in parts, a file for each kind. Users know them as `argrde_jax.parts`."""
