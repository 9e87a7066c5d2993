"""Compiler options that the engine leaves off until they have been timed on a card."""

Options = dict[str, str | int | bool]

# Loops and branches inside one CUDA graph. The list replaces XLA's own, so it has to be whole.
CAPTURED: Options = {
    "xla_gpu_enable_command_buffer": (
        "FUSION,CUBLAS,CUBLASLT,CUSTOM_CALL,DYNAMIC_SLICE_FUSION,CONDITIONAL,WHILE"
    ),
    "xla_gpu_graph_min_graph_size": 1,
}
# No kernel is chosen by timing it, and none adds in an order that varies.
DETERMINISTIC: Options = {"xla_gpu_deterministic_ops": True}


def as_flags(options: Options) -> str:
    """For `XLA_FLAGS`."""
    texts = {k: str(v).lower() if isinstance(v, bool) else v for k, v in options.items()}
    return " ".join(f"--{name}={text}" for name, text in texts.items())
