"""The engine on a GPU: compiled for one with no card present, and checked on a real one."""
