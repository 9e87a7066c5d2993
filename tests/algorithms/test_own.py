"""Algorithms written outside the package."""

import json
import re

import cases
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from cases import BUDGET, N

import argrde_jax as ar
from argrde_jax.cli import main

pytestmark = pytest.mark.xdist_group("guide")

GUIDE = (cases.ROOT / "docs" / "own-algorithm.md").read_text("utf-8")
EXAMPLE = re.search(r"```python\n(# my_algorithm.py\n.*?)```", GUIDE, re.S)[1]
PULL = 0.0


class Blind(ar.Algorithm):
    """Random points around a centre, all of which survive."""

    centre: float = 0.5
    shape: str = "normal"
    columns: tuple = (0, 1, 2, 3)

    def propose(self, key, state):
        noise = getattr(jax.random, self.shape)(key, state.asked.shape)[:, self.columns]
        return self.centre + PULL + 1e-3 * noise, state

    def select(self, key, state, trials):
        return state._replace(population=trials)


def mean(algorithm):
    return float(ar.minimize(cases.problem(), algorithm, 2 * N).x.mean())


def test_a_class_variable_may_be_annotated_like_an_option():
    class Annotated(Blind):
        label: str = "annotated"
        avoids_copies: bool = True

    class OfThree(ar.parts.Variation):
        n_parents: int = 3

    algorithm = Annotated(N)
    assert (algorithm.name, algorithm.pop_size, algorithm.avoids_copies) == ("annotated", N, True)
    assert algorithm.options() == Blind(N).options()
    assert (OfThree().n_parents, OfThree().options()) == (3, {})


def test_the_guides_algorithm_works_everywhere(tmp_path, monkeypatch, capsys):
    (tmp_path / "in").mkdir()
    (tmp_path / "in" / "my_algorithm.py").write_text(EXAMPLE)
    (tmp_path / "in" / "mine.py").write_text("import cases\nproblem = cases.problem()")
    (tmp_path / "in" / "s.toml").write_text(
        f'seeds = 3\nevaluations = {BUDGET}\npop_size = {N}\nproblems = ["mine.py"]\n'
        'algorithms = [{name = "my_algorithm.py:Drift", step = 0.2}]'
    )
    monkeypatch.chdir(tmp_path)
    exec(EXAMPLE, names := {"__name__": "my_algorithm"})
    algorithm = names["Drift"](N, step=0.2)
    result = ar.minimize(cases.problem(), algorithm, BUDGET, 3)
    assert cases.distance(result) < 0.06
    swept = ar.sweep(cases.problem(), algorithm, {"step": [0.01, 0.2]}, BUDGET, 3)
    np.testing.assert_array_equal(swept.f[1], result.f)
    cases.assert_same(ar.run_study("in/s.toml", "study").result("drift", "valley"), result)
    line = f"run in/mine.py -a in/my_algorithm.py:Drift --set step=0.2 --pop-size {N} --seeds 3"
    for budget in (N, BUDGET):
        assert not main(f"{line} --evaluations {budget} --checkpoint c --out r.npz".split())
    cases.assert_same(ar.load("r.npz"), result)
    for name, words in ((":Drif", "mean 'Drift'"), (":jnp", "not a subclass"), ("", ":MyAlg")):
        assert main(["run", "zdt1", "-a", f"in/my_algorithm.py{name}"]) == 2
        assert words in capsys.readouterr().err


def test_plain_fields_are_options_and_an_edit_is_seen(monkeypatch, compilations):
    assert mean(Blind(N)) == pytest.approx(0.5, abs=0.01)
    compilations.clear()
    result = ar.minimize(cases.problem(), Blind(N, centre=0.2, columns=[0, 1, 2, 3]), 2 * N)
    assert result.x.mean() == pytest.approx(0.2, abs=0.01) and not compilations
    assert json.loads(json.dumps(result.config["algorithm"])) == {
        "name": "Blind", "pop_size": N, "centre": 0.2, "shape": "normal", "columns": [0, 1, 2, 3],
    }  # fmt: skip
    monkeypatch.setitem(globals(), "PULL", 0.25)
    assert mean(Blind(N)) == pytest.approx(0.75, abs=0.01)


def test_a_subclass_may_change_a_default_and_keeps_its_check():
    class Bolder(ar.ArRGDEMO):
        scale = 0.9
        crossover_rate: float = 0.8
        needed: int

    assert (Bolder(needed=1).scale, Bolder(needed=1).crossover_rate) == (0.9, 0.8)
    assert ar.ArRGDEMO().scale == 0.5
    with pytest.raises(ar.InputError, match="between 0 and 1"):
        Bolder(needed=1, crossover_rate=2)
    with pytest.raises(ar.InputError, match="hashable"):
        Bolder(needed=np.ones(2))


@pytest.mark.slow
def test_any_array_can_be_remembered_and_a_tell_of_its_own_sees_each_constraint(tmp_path):
    class Hoarder(Blind):
        def remember(self, population):
            return {"key": jax.random.key(3), "z": jnp.ones(2, complex), "g": jnp.zeros((N, 3))}

        def tell(self, state, f, constraints):
            z = state.memory["z"] * 1j
            memory = {"key": jax.random.split(state.memory["key"])[0], "z": z, "g": constraints}
            return super().tell(state._replace(memory=memory), f, constraints)

    for host in (False, True):
        problem = ar.Problem(lambda x: x[:2], [0] * 4, 1, constraints=lambda x: -x[1:], host=host)
        for steps in (2, 3):
            result = ar.minimize(problem, Hoarder(N), steps * N, checkpoint=tmp_path / f"{host}")
        stored = np.load(tmp_path / f"{host}")
        np.testing.assert_array_equal(stored["state/memory.g"], -result.x[..., 1:])
        assert stored["state/memory.z"].tolist() == [[-1j, -1j]]


MISTAKES = {
    "the points, and the state": {"propose": lambda self, key, state: state.asked},
    r"shape \(24, 4\), not \(3, 4\)": {"propose": lambda self, key, s: (s.asked[:3], s)},
    "must return the state": {"select": lambda self, key, state, trials: trials},
    r"state.population.x from float32\[24, 4\] into float32\[48, 4\]": {
        "select": lambda self, key, s, trials: s._replace(population=s.population.join(trials))
    },
    "keep the form": {"select": lambda self, key, s, trials: s._replace(memory=trials.f)},
}


@pytest.mark.parametrize("words", MISTAKES)
def test_a_mistake_in_a_step_is_named(words):
    with pytest.raises(ar.InputError, match=words):
        mean(type("Faulty", (Blind,), MISTAKES[words])(N))
