import jax
import jax.numpy as jnp
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from jax import lax

from argrde_jax._xla.tracing import trace

X = np.linspace(0.1, 0.9, 6, dtype=np.float32).reshape(2, 3)
ROWS = np.arange(1200, dtype=np.float32)

# Near twins, which differ in one literal, parameter, operand or nested constant.
STEPS = [
    lambda x: x * 2,
    lambda x: x * (2 + 1e-6),
    lambda x: x * 0.0,
    lambda x: x * -0.0,
    lambda x: x**2,
    lambda x: x**3,
    lambda x: x - jnp.sin(x),
    lambda x: jnp.sin(x) - x,
    lambda x: jnp.cumsum(x, 0),
    lambda x: jnp.cumsum(x, 1),
    lambda x: x.at[0].add(1),
    lambda x: x.at[0].mul(3),
    lambda x: x.at[jnp.array([0])].apply(jnp.sin),
    lambda x: x.at[jnp.array([0])].apply(jnp.cos),
    lambda x: x + lax.reduce(x, 0.0, lambda a, b: a + b + 0, (0, 1)),
    lambda x: x + lax.reduce(x, 0.0, lambda a, b: jnp.maximum(a, b) + 0, (0, 1)),
    lambda x: lax.fori_loop(0, 2, lambda i, y: y + 1, x),
    lambda x: lax.fori_loop(0, 3, lambda i, y: y + 1, x),
    lambda x: lax.cond(x[0, 0] > 0, jnp.sin, jnp.cos, x),
    lambda x: lax.cond(x[0, 0] > 0, jnp.cos, jnp.sin, x),
    jax.jit(lambda x: x + jnp.asarray(ROWS)[600]),
    jax.jit(lambda x: x + jnp.asarray(np.where(ROWS == 600, 0, ROWS))[600]),
    jax.nn.relu,
    jax.nn.softplus,
]


def fingerprint(chosen):
    def fn(x):
        for k in chosen:
            x = STEPS[k](x)
        return x

    return trace(fn, X).fingerprint


def test_each_step_has_a_fingerprint_of_its_own():
    found = [fingerprint([k]) for k in range(len(STEPS))]
    assert None not in found and len(set(found)) == len(STEPS)


@given(*[st.lists(st.integers(0, len(STEPS) - 1), min_size=1, max_size=3)] * 2)
def test_fingerprints_are_equal_only_for_the_same_steps(a, b):
    assert fingerprint(a) == fingerprint(a)
    assert (fingerprint(a) == fingerprint(b)) == (a == b)


def test_what_cannot_be_read_has_none():
    assert trace(lambda x: jax.pure_callback(np.sin, x, x), X).fingerprint is None
