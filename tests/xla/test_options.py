"""The compiler's options for an NVIDIA card."""

from types import SimpleNamespace

import jax
import numpy as np

from argrde_jax._xla.hints import CPU_OPTIONS, cuda_options


def card(vendor):
    return SimpleNamespace(platform="gpu", device_vendor=vendor)


def test_this_jax_knows_every_option(monkeypatch):
    monkeypatch.delenv("XLA_FLAGS", raising=False)
    options = cuda_options(card("NVIDIA Corporation"))
    assert options and not options.keys() & CPU_OPTIONS.keys()
    assert jax.jit(lambda x: x + 1).lower(np.float32(1)).compile(options)(np.float32(1)) == 2


def test_an_option_in_xla_flags_is_left_to_it(monkeypatch):
    every = cuda_options(card("NVIDIA Corporation"))
    monkeypatch.setenv("XLA_FLAGS", "--xla_gpu_autotune_level=4 --xla_dump_to=there")
    assert every.keys() - cuda_options(card("NVIDIA Corporation")) == {"xla_gpu_autotune_level"}


def test_other_devices_get_none():
    assert not cuda_options(card("Advanced Micro Devices")) | cuda_options(jax.devices("cpu")[0])
