import collections
import enum
import functools
import json
import threading
import types

import cases
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import interpolate, sparse

import argrde_jax as ar
from argrde_jax import origins
from argrde_jax.evaluate.samples import Samples
from argrde_jax.problems.problem import evaluator_for
from argrde_jax.store import replay
from argrde_jax.store.code import CodeDigest, summary
from argrde_jax.store.migrations.code import upgraded

Pair = collections.namedtuple("Pair", "a b")


class Slotted:
    __slots__ = ("value",)

    def __init__(self, value):
        self.value = value


def in_a_class(v):
    class Base:
        @property
        def gain(self):
            return v

    return type("Child", (Base,), {"lock": threading.Lock()})()


def in_a_module(v):
    inner, outer = types.ModuleType("inner"), types.ModuleType("outer")
    inner.value, inner.outer, outer.inner = v, outer, inner
    return lambda: outer.inner.value


HOLDERS = {
    "default": lambda v: lambda a=v: a,
    "keyword": lambda v: lambda *, a=v: a,
    "inner function": lambda v: eval(f"lambda x: [y * {v} for y in x]"),
    "partial": lambda v: functools.partial(np.round, decimals=v),
    "cache": lambda v: functools.cache(lambda: v),
    "jit": lambda v: jax.jit(lambda: v),
    "vmap": lambda v: jax.vmap(lambda x: x * v),
    "vectorize": lambda v: np.vectorize(lambda x: x * v),
    "class": in_a_class,
    "module": in_a_module,
    "slots": Slotted,
    "method": lambda v: Slotted(v).__init__,
    "named tuple": lambda v: Pair("a", v),
    "enum": lambda v: enum.Enum("Mode", "a b")(v),
    "namespace": lambda v: types.SimpleNamespace(a=v),
    "long dict": lambda v: {(k, k): [v * (k == 99)] for k in range(100)},
    "set": lambda v: {"a", "b", v},
    "large integer": lambda v: np.array([2**60 + v]),
    "masked": lambda v: np.ma.masked_equal([1, 2], v),
    "objects": lambda v: np.array(["a", v], object),
    "dates": lambda v: pd.DataFrame({"day": pd.date_range(f"2024-01-0{v}", periods=2, tz="UTC")}),
    "categories": lambda v: pd.Series(["a", f"b{v}"], dtype="category"),
    "index": lambda v: pd.Series([1.0], index=[f"row {v}"]),
    "sparse": lambda v: sparse.eye(3, format="csr") * v,
    "spline": lambda v: interpolate.CubicSpline([0, 1, 2], [0, v, 0]),
    "key": jax.random.key,
}


@pytest.mark.parametrize("name", HOLDERS)
def test_a_value_is_found_wherever_it_is_held(name):
    one, again, other = (CodeDigest({"fn": HOLDERS[name](v)}) for v in (1, 1, 2))
    assert not again.changes(one.stored()) and other.changes(one.stored())


@pytest.mark.slow
def test_another_process_finds_the_same():
    code = (
        "import json, runpy; from argrde_jax.store.code import CodeDigest\n"
        f"holders = runpy.run_path({__file__!r}, run_name='holders')['HOLDERS']\n"
        "print(json.dumps([CodeDigest({'fn': h(1)}).entries for h in holders.values()]))"
    )
    first, second = (cases.start("-c", code, PYTHONHASHSEED=seed) for seed in "12")
    assert json.loads(cases.finish(first)) == json.loads(cases.finish(second))


def test_text_is_never_stored_as_it_is():
    secret = "hunter2"
    stored = CodeDigest({"fn": lambda: secret}, {"args": [secret, b"hunter2"]}).stored()
    assert "hunter2" not in json.dumps(stored)


class Counting:
    def __init__(self, gain):
        self.gain, self.calls, self.cache = gain, 0, {}

    def __call__(self, x):
        self.calls += 1
        return self.cache.setdefault(x, self.gain * x)


def test_what_the_run_changes_does_not_count_and_its_neighbours_do():
    used = Counting(2)
    digest = CodeDigest({"fn": used})
    used(1.5)
    stored = digest.stored()
    assert not CodeDigest({"fn": used}).changes(stored)
    assert summary(CodeDigest({"fn": Counting(3)}).changes(stored)) == "fn.gain was 2 and is now 3"


@pytest.mark.parametrize(
    ("before", "now", "is_setting"),
    [(1, -2, True), (False, True, True), (None, "a", True), ("a", __file__, True),
     (1, 1.5, False), (0.5, 1, False), ([1], [2], False), (None, abs, False),
     (__file__, cases.__file__, False)],
)  # fmt: skip
def test_only_flags_text_and_whole_numbers_are_settings(before, now, is_setting):
    stored = CodeDigest({"fn": Slotted(before)}).stored()
    (change,) = CodeDigest({"fn": Slotted(now)}).changes(stored)
    assert change.is_setting == is_setting and not change.is_data


def test_another_python_hides_edits_of_code_but_not_of_values():
    stored = CodeDigest({"fn": lambda a=1: a + 1}, {"args": 1}).stored() | {"python": "3.0"}
    changes = CodeDigest({"fn": lambda a=2: a * 2}, {"args": 2}).changes(stored)
    assert [(c.name, c.is_data) for c in changes] == [("args", True), ("fn.defaults[0]", False)]


def test_data_that_format_6_stored_are_still_known():
    def digest(v):
        names = ["long dict", "set", "masked", "objects", "index"]
        return CodeDigest({}, {"args": {name: HOLDERS[name](v) for name in names}})

    entries = {
        "args": ["data", "#958b1889107b"],
        "args.index": ["data", "#d3c936106aba"],
        "args.long dict": ["data", "#69f895efa470"],
        "args.masked": ["data", "#d050369adb27"],
        "args.masked.data": ["data", "#fd5b382e835d"],
        "args.masked.mask": ["data", "#8015649a2121"],
        "args.objects": ["data", "#9ea19b660238"],
        "args.set": ["data", "#83318fea63db"],
    }
    stored = upgraded({"python": "3.11", "entries": entries, "scratch": [], "unread": []})
    assert not digest(1).changes(stored)
    assert len(digest(2).changes(stored)) == 5


@given(st.integers(0, 2**32), st.floats(0, 0.99), st.sampled_from([1e-20, 1, 1e6]))
def test_a_change_shows_beside_any_share_of_penalties_and_rounding_does_not(seed, share, unit):
    rng = np.random.default_rng(seed)
    values = rng.uniform(0.1, 1, (40, 2)) * unit
    values[: int(40 * share)] = 1e9 * unit
    stored = Samples(rng.random((40, 3)), values, False)
    slack, changed = replay.rounding(values, True), values.copy()
    changed[-1, 1] *= 1.001
    assert not replay.mismatch(stored, values.astype(np.float32), slack)
    assert replay.mismatch(stored, changed, slack)


def test_a_sensitive_function_may_round_differently_and_may_not_change():
    def problem(shift):
        return evaluator_for(ar.Problem(lambda x: jnp.sin(3000 * (x + shift)), [0.5] * 2, 1))

    stored = replay.across_the_box(problem(0.0))
    assert not replay.compiled_mismatch(problem(6e-8), [stored])
    assert replay.compiled_mismatch(problem(1e-5), [stored])


def test_a_library_in_a_folder_of_its_own_is_not_the_users(tmp_path):
    # As `pip install --target` leaves it, with the user's own script beside it.
    (tmp_path / "solver-1.0.dist-info").mkdir()
    (tmp_path / "solver-1.0.dist-info" / "RECORD").write_text('"solver/a,b.py",sha256=x,3\n')
    library, own = (
        compile("", str(tmp_path / name), "exec") for name in ("solver/a,b.py", "my.py")
    )
    assert not origins.is_users(library) and origins.is_users(own)
