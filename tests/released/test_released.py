"""What the first release offers. The two data files were read off it, and are never rewritten."""

import hashlib
import json
import pkgutil

import cases
import jax.numpy as jnp
import numpy as np
import pytest
from cases import BUDGET, QUICK, STORED, N
from released import interface

import argrde_jax as ar

HERE = cases.ROOT / "tests" / "released"
RELEASED = json.loads((HERE / "interface.json").read_text())
MODULES = sorted({name.partition(":")[0] for name in RELEASED["names"]})
UNDOCUMENTED = {"MOST_SETTINGS", "corners", "quietly", "protected"}  # and since changed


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
        if name.partition(":")[0] != module or name.partition(":")[2] in UNDOCUMENTED:
            continue
        value = pkgutil.resolve_name(name)
        if isinstance(before, str):
            assert value is pkgutil.resolve_name(before), name
        elif isinstance(before, list):
            assert_callable_as_before(before, interface.describe(value), name)
        elif before:
            now = interface.describe(value)
            assert before.keys() <= now.keys(), name
            for member in set(filter(before.get, before)) - UNDOCUMENTED:
                assert_callable_as_before(before[member], now[member], (name, member))


def test_modules_are_attributes_of_their_packages_without_an_import():
    code = (
        "import argrde_jax as ar; print(ar.engine.storage.FORMAT, ar.study.store.MANIFEST,"
        "ar.ops.platform.current_form(), ar.problems.registry.__name__.split('.')[0])"
    )
    words = cases.finish(cases.start("-c", code)).split()
    assert int(words[0]) >= 1 and words[1:] == ["study.json", "sequential", "argrde_jax"]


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


def test_an_algorithm_written_as_the_released_ones_are():
    from argrde_jax.algorithms.base import Algorithm
    from argrde_jax.algorithms.options import number
    from argrde_jax.ops.platform import settle

    class Mutating(Algorithm):
        label = "mutating"
        mutation_eta: float = number(5.0, 0)
        mutation_rate: float = number(None, 0, 1)

        def propose(self, key, state):
            return self.mutate(key, settle(state.population.x), state.space), state

        def select(self, key, state, trials):
            pool = state.population.join(trials)
            rows, _ = ar.ops.truncate(pool.f, self.pop_size, None, pool.violation)
            return state._replace(population=pool.take(rows))

    assert cases.distance(ar.minimize(cases.problem(), Mutating(N), BUDGET, 3)) < 0.06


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
