"""What the docs of the last release show. The two data files were read off a release."""

import hashlib
import json
import pkgutil

import cases
import jax.numpy as jnp
import numpy as np
import pytest
from cases import QUICK, STORED, N
from released import interface

import argrde_jax as ar

HERE = cases.ROOT / "tests" / "released"
RELEASED = json.loads((HERE / "interface.json").read_text())
MODULES = sorted({name.partition(":")[0] for name in RELEASED["names"]})


def assert_callable_as_before(before, now, where):
    """Parameters keep their names, places and defaults, and new ones are optional.

    One that had to be given may have gained a default.
    """
    now = [name if (name := p.partition("=")[0]) in before else p for p in now]
    places = [p for p in before if p[0] != "*"]
    assert now[: len(places)] == places, where
    assert {p.lstrip("*") for p in before} <= {p.lstrip("*") for p in now}, where
    assert all("=" in p or p[:2] == "**" for p in set(now) - set(before)), where


@pytest.mark.parametrize("module", MODULES)
def test_a_modules_names_are_there_and_take_the_same_arguments(module):
    for name, before in RELEASED["names"].items():
        if name.partition(":")[0] != module:
            continue
        value = pkgutil.resolve_name(name)
        if isinstance(before, list):
            assert_callable_as_before(before, interface.describe(value), name)
        elif before:
            now = interface.describe(value)
            assert before.keys() <= now.keys(), name
            for member in filter(before.get, before):
                assert_callable_as_before(before[member], now[member], (name, member))


@pytest.mark.parametrize("command", RELEASED["commands"])
def test_a_commands_flags_keep_their_defaults(command):
    assert RELEASED["commands"][command].items() <= interface.commands()[command].items()


def test_a_problems_attributes():
    problem = cases.problem()
    assert (problem.name, problem.executor, problem.evaluations) == ("valley", None, None)
    assert problem.integer == (False,) * 4 and problem.variable_names[3] == "x4"
    assert problem.upper.tolist() == [1] * 4 and problem.args.keys() == cases.PLAIN.keys()
    assert ar.get_problem("zdt1").evaluations == 50_000


@pytest.mark.xdist_group("own")
def test_a_host_problem_need_not_state_its_objectives(tmp_path):
    def make():
        return ar.Problem(lambda x: (x[0], 1 - x[0] + x[1]), [0] * 4, 1, host=True, name="mine")

    problem = make()
    assert not problem.knows_n_obj
    ar.minimize(problem, QUICK, N)
    assert (problem.n_obj, problem.maximize) == (2, (False, False))
    assert QUICK.init(jnp.zeros(2, np.uint32), make()).population.f.shape == (N, 2)
    assert ar.sweep(make(), QUICK, {"mutation_eta": [5]}, N).f.shape == (1, 1, N, 2)
    study = {"algorithms": [QUICK], "problems": [make()], "evaluations": N, "seeds": 1}
    assert ar.run_study(study, tmp_path).computed == [("nsga2", "mine")]


def test_the_stored_samples_are_as_they_were_written():
    for line in (HERE / "stored.sha256").read_text().splitlines():
        digest, name = line.split()
        assert hashlib.sha256((STORED.parent / name).read_bytes()).hexdigest() == digest, name


@pytest.mark.parametrize("path", sorted(STORED.glob("checkpoints/*")), ids=lambda path: path.stem)
def test_a_stored_checkpoint_opens_whole(path):
    result, arrays = ar.load(path), np.load(path)
    assert result.config == json.loads(arrays["header"].item())["config"]
    for name in ("x", "f", "violation", "evaluations", "nonfinite"):
        np.testing.assert_array_equal(getattr(result, name), arrays[name])
