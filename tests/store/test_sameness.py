"""Checkpoints, sweeps, studies and polish all know an edit from a comment."""

import dataclasses
import importlib
import shutil
import sys
import warnings

import cases
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from cases import QUICK, N

import argrde_jax as ar
from argrde_jax.algorithms.nsga2 import NSGA2

pytestmark = [
    pytest.mark.xdist_group("nsga2"),
    pytest.mark.filterwarnings("error::UserWarning", "ignore:a budget of"),
]

SOURCE = """
import jax.numpy as jnp
import numpy as np
SHIFT, EDGE = 0.3, 0.99999
def fn(x):
    f = xp.stack([x[0], 1 - x[0] + xp.sum((x[1:] - SHIFT) ** 2)])
    return xp.where(x[1] > 0.5, 1e9, f) + (x[2] > EDGE)
def limit(x):
    return x[0] - 2.0
"""


def make(host, *edit, source=SOURCE, **options):
    names = {"xp": np if host else jnp}
    exec(source.replace(*edit) if edit else source, names)
    options = {"constraints": names["limit"], "name": "mine"} | options
    return ar.Problem(names["fn"], [0] * 4, 1, host=host, **options)


def checkpoint(problem, place, algorithm=QUICK, **options):
    return ar.minimize(problem, algorithm, 3 * N, 2, checkpoint=place / "c.npz", **options).f


def sweep(problem, place, algorithm=QUICK, **options):
    options = {"ref_point": 3, "keep": "scores"} | options
    grid = {"mutation_eta": [5]}
    return ar.sweep(problem, algorithm, grid, 3 * N, 2, checkpoint=place, **options).scores


def study(problem, place, algorithm=QUICK, **options):
    keys = {"algorithms": [algorithm], "problems": [problem], "evaluations": 3 * N, "seeds": 2}
    return ar.run_study(keys, place, **options).to_frame()["hv"].to_numpy()


@pytest.fixture(params=[checkpoint, sweep, study], ids=lambda fn: fn.__name__)
def run(request, tmp_path):
    return lambda problem, **options: request.param(problem, tmp_path / "stored", **options)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def assert_refused(call, folder, words):
    before = contents(folder)
    with pytest.raises(ar.InputError, match=words) as caught:
        call()
    assert contents(folder) == before
    return str(caught.value)


@pytest.mark.parametrize("host", [False, True])
def test_an_edit_is_refused_by_name_and_a_comment_is_none(run, tmp_path, host):
    first = run(make(host))
    remarked = "def fn(x):\n    'A docstring.'\n    # and a comment\n"
    np.testing.assert_array_equal(run(make(host, "def fn(x):\n", remarked)), first)
    for edit, words in [
        (("0.3,", "0.31,"), "fn.SHIFT was 0.3 and is now 0.31"),
        (("0.99999", "0.99998"), r"fn.EDGE was 0.99999"),  # at no point that was tried
        (("** 2", "** 4"), "a number in fn"),
        (("- 2.0", "- 3.0"), "a number in constraints"),  # and never active
        (("[x[0], ", "[abs(x[0]), "), "the code of fn has changed"),  # with the same values
    ]:
        message = assert_refused(lambda e=edit: run(make(host, *e)), tmp_path, words)
        assert "assume_same=True" in message


@pytest.mark.parametrize("host", [False, True])
def test_the_users_word_is_taken_and_recorded(run, tmp_path, host):
    first, edited = run(make(host)), make(host, "0.3,", "0.4,")
    np.testing.assert_array_equal(run(edited, assume_same=True), first)
    np.testing.assert_array_equal(run(edited), first)
    assert_refused(lambda: run(make(host, "0.3,", "0.5,")), tmp_path, "was 0.4")
    other = QUICK.replace(crossover_eta=3)
    assert_refused(lambda: run(edited, algorithm=other, assume_same=True), tmp_path, "eta was")


HIDDEN = """
import os
def fn(x, *rng):
    noise = rng[0].normal() if rng else 0
    f = xp.stack([x[0], noise + 1 - x[0] + float(os.environ["PRICE"]) * x[2]])
    return xp.where(x[1] > 0.7, 1e9, f)
def limit(x, *rng):
    return x[0] - 2.0
"""


@pytest.mark.parametrize("options", [{}, {"host": True}, {"host": True, "noisy": True}], ids=str)
def test_a_change_that_no_code_shows_is_refused(run, tmp_path, monkeypatch, options):
    def at(price, **more):
        monkeypatch.setenv("PRICE", str(price))
        return run(make(source=HIDDEN, **{"host": False} | options), **more)

    first, step = at(1), 1e-7 if options else 1e-3
    np.testing.assert_array_equal(at(1), first)
    assert_refused(lambda: at(1 + step), tmp_path, "other values")
    at(2, assume_same=True)
    at(2)
    assert_refused(lambda: at(3), tmp_path, "other values")


@pytest.fixture
def modules(tmp_path, monkeypatch):
    """Loads a simulator that calls a module of its own, from a new folder each time."""

    def load(folder, helper, data="1.0"):
        (folder := tmp_path / "code" / folder).mkdir(parents=True)
        (folder / "scale.txt").write_text(data)
        (folder / "my_physics.py").write_text(helper)
        (folder / "my_simulator.py").write_text(
            "import pathlib, my_physics\nCALLS = []\n"
            "TABLE = pathlib.Path(__file__).with_name('scale.txt')\n"
            "def fn(x):\n    CALLS.append(x)\n"
            "    return x[0], my_physics.drag(x) * float(TABLE.read_text())"
        )
        monkeypatch.syspath_prepend(folder)
        for name in ("my_physics", "my_simulator"):
            sys.modules.pop(name, None)
        module = importlib.import_module("my_simulator")
        return ar.Problem(module.fn, [0] * 4, 1, host=True, n_obj=2), module.CALLS

    yield load
    for name in ("my_physics", "my_simulator"):
        sys.modules.pop(name, None)


def test_a_host_functions_modules_and_files_count_and_their_place_does_not(run, tmp_path, modules):
    helper = "K = 2\ndef drag(x):\n    return K * (1 - x[0]) + x[1]\ndef unused(): pass\n"
    problem, calls = modules("a", helper)
    first, spent = run(problem), len(calls)
    np.testing.assert_array_equal(run(problem), first)  # with its list of calls now full
    assert len(calls) == spent + 2
    moved, calls = modules("b", "# Moved.\n" + helper.replace("pass", "return 1"))
    np.testing.assert_array_equal(run(moved), first)
    assert len(calls) == 2
    stored = tmp_path / "stored"
    edited, calls = modules("c", helper.replace("K = 2", "K = 3"))
    assert_refused(lambda: run(edited), stored, "fn.my_physics.drag.K was 2 and is now 3")
    assert not calls
    assert_refused(lambda: run(modules("d", helper, "2.0")[0]), stored, "the file fn.TABLE")


@dataclasses.dataclass
class Data:
    cost: np.ndarray
    item: str


@pytest.mark.parametrize(
    "kind", [Data, lambda cost, item: pd.DataFrame({"item": item, "cost": cost})]
)
def test_args_that_are_objects_count(run, tmp_path, kind):
    def problem(cost=1.0, item="a"):
        args = kind(np.full(4, cost), item)
        return ar.Problem(lambda x, a: (x @ a.cost, -x[0]), [0] * 4, 1, host=True, args=args)

    np.testing.assert_array_equal(run(problem()), run(problem()))
    assert_refused(lambda: run(problem(cost=1 + 1e-9)), tmp_path, "args differ: args.cost")
    assert_refused(lambda: run(problem(item="b")), tmp_path, "args differ: args.item")


def test_a_refusal_leaves_the_problem_as_it_was(tmp_path):
    checkpoint(make(True), tmp_path)
    wider = make(True, "[x[0], ", "[x[0], x[3], ")
    assert_refused(lambda: checkpoint(wider, tmp_path), tmp_path, "code of fn")
    assert not wider.knows_n_obj
    assert ar.minimize(wider, QUICK, N).f.shape == (1, N, 3)


def test_a_setting_that_gets_past_a_failure_does_not_lose_the_work(tmp_path):
    source = SOURCE.replace(
        "def fn(x):",
        "CALLS, MOST = [], 60\ndef fn(x):\n    CALLS.append(1)\n    assert len(CALLS) < MOST",
    )
    with pytest.raises(AssertionError):
        checkpoint(make(True, source=source), tmp_path)
    mended = make(True, "[], 60", "[], 6000", source=source)
    with pytest.warns(ar.ResultWarning, match="fn.MOST was 60"):
        f = checkpoint(mended, tmp_path)
    whole = ar.minimize(make(True), QUICK, 3 * N, 2, keep="all")
    designs = len(np.unique(whole.kept["x"].reshape(-1, 4), axis=0))
    assert len(mended.functions.objectives.__globals__["CALLS"]) <= 2 + 6 + designs - 59
    np.testing.assert_array_equal(f, whole.f)


@pytest.mark.parametrize("declared", [False, True])
def test_a_noisy_function_goes_by_its_code(tmp_path, declared):
    source = SOURCE.replace("fn(x)", "fn(x, rng=np.random)").replace("[x[0], ", "[rng.normal(), ")
    first = checkpoint(make(True, source=source, noisy=declared), tmp_path)
    np.testing.assert_array_equal(
        checkpoint(make(True, source=source, noisy=declared), tmp_path), first
    )
    edited = make(True, "0.3,", "0.4,", source=source, noisy=declared)
    assert_refused(lambda: checkpoint(edited, tmp_path), tmp_path, "SHIFT was")


def test_what_cannot_be_read_is_tried(tmp_path):
    def problem(scale):
        hidden = (scale for _ in iter(int, 1))
        return ar.Problem(lambda x: next(hidden) * x[:2], [0] * 4, 1, host=True)

    np.testing.assert_array_equal(
        checkpoint(problem(1), tmp_path), checkpoint(problem(1), tmp_path)
    )
    assert_refused(lambda: checkpoint(problem(2), tmp_path), tmp_path, "other values")


def subclass(step):
    class Mine(NSGA2):
        def mutate(self, key, x, space):
            return jnp.clip(x + step, 0, 1)

    return Mine(N)


def test_a_subclass_is_not_its_parent_nor_its_edited_self(run, tmp_path):
    run(cases.problem())
    words = "the algorithm was the built-in one and is now your own code"
    assert_refused(lambda: run(cases.problem(), algorithm=subclass(0.1)), tmp_path, words)
    shutil.rmtree(tmp_path / "stored")
    first = run(cases.problem(), algorithm=subclass(0.1))
    np.testing.assert_array_equal(run(cases.problem(), algorithm=subclass(0.1)), first)
    words = "algorithm.mutate.step was 0.1 and is now 0.2"
    assert_refused(lambda: run(cases.problem(), algorithm=subclass(0.2)), tmp_path, words)
    assert_refused(lambda: run(cases.problem()), tmp_path, "is now the built-in one")


def test_a_schedule_counts_in_every_generation(tmp_path):
    def stepped(at):
        return QUICK.replace(mutation_rate=lambda g: jnp.where(g < at, 0.5, 0.1))

    checkpoint(cases.problem(), tmp_path, stepped(700))
    checkpoint(cases.problem(), tmp_path, stepped(700))
    assert_refused(lambda: checkpoint(cases.problem(), tmp_path, stepped(701)), tmp_path, "was 700")


def with_front(front):
    return make(False, reference_front=front)


@pytest.mark.parametrize(
    "call",
    [
        lambda problem, place: checkpoint(problem, place, history="igd_plus"),
        lambda problem, place: sweep(problem, place, ref_point=None),
        study,
    ],
)
def test_scores_do_not_survive_a_new_reference_front(call, tmp_path):
    front = cases.FRONT * 1e-9
    call(with_front(front), tmp_path)
    call(with_front(front[::-1] * (1 + 1e-15)), tmp_path)
    assert_refused(lambda: call(with_front(front * 1.01), tmp_path), tmp_path, "reference front")


def test_a_cell_that_was_set_aside_does_not_keep_old_scores(tmp_path):
    other, moved = {"name": QUICK, "label": "other"}, with_front(cases.FRONT - 0.1)
    study(with_front(cases.FRONT), tmp_path)
    study(moved, tmp_path, other)
    assert_refused(lambda: study(moved, tmp_path), tmp_path, "score them again")
    np.testing.assert_array_equal(
        study(moved, tmp_path, assume_same=True), study(moved, tmp_path, other)
    )
    study(moved, tmp_path)
    stored = ar.load_study(tmp_path)
    expected = ar.indicators.igd_plus(stored.result("nsga2", "mine"), cases.FRONT - 0.1)
    np.testing.assert_array_equal(stored.to_frame()["igd_plus"], expected)
    assert (ar.report(tmp_path) / "report.html").exists()


def test_a_sweeps_own_score_counts(tmp_path):
    def loss(column):
        return lambda result: np.nanmin(result.f[..., column], -1)

    sweep(cases.problem(), tmp_path, score=loss(0))
    sweep(cases.problem(), tmp_path, score=loss(0))
    words = "score.column was 0"
    assert_refused(lambda: sweep(cases.problem(), tmp_path, score=loss(1)), tmp_path, words)


def test_polish_takes_only_the_problem_of_its_result(tmp_path):
    ar.minimize(make(False), QUICK, 3 * N).save(tmp_path / "r")
    result = ar.load(tmp_path / "r")
    for edit in [("0.3,", "0.31,"), ("- 2.0", "- 3.0")]:
        with pytest.raises(ar.InputError, match="different problem"):
            ar.polish(make(False, *edit), result, steps=2)
    same = ar.polish(make(False, "def fn", "# Again.\ndef fn"), result, steps=2)
    stated = ar.polish(make(False, "- 2.0", "- 3.0"), result, steps=2, assume_same=True)
    assert (same.f <= result.f).all() and (stated.f <= result.f).all()


def test_a_family_is_known_by_all_its_members(tmp_path):
    def family(last):
        members = [cases.data(), cases.data(least=last)]
        return {name: np.stack([member[name] for member in members]) for name in cases.PLAIN}

    call = {"evaluations": 2 * N, "checkpoint": tmp_path / "c"}
    result = ar.minimize(cases.problem(), QUICK, batch_args=family(0.1), **call)
    ar.minimize(cases.problem(), QUICK, batch_args=family(0.1), **call)
    with pytest.raises(ar.InputError, match=r"batch_args\.least"):
        ar.minimize(cases.problem(), QUICK, batch_args=family(0.2), **call)
    ar.polish(cases.problem(), result, steps=2, batch_args=family(0.1))
    for other in (family(0.2), None):
        with pytest.raises(ar.InputError, match="batch_args"):
            ar.polish(cases.problem(), result, steps=2, batch_args=other)


def test_a_first_format_file_is_judged_by_its_values(tmp_path):
    path = shutil.copy(cases.STORED / "checkpoints" / "nsga2.npz", tmp_path)
    other = ar.Problem(
        lambda x, a: cases.objectives(x, a) * 1.001, [0] * 4, 1, constraints=cases.constraints,
        args=cases.data(),
    )  # fmt: skip
    assert_refused(lambda: ar.minimize(other, QUICK, 3 * N, checkpoint=path), tmp_path, "values")
    with warnings.catch_warnings(action="error"):
        assert ar.minimize(cases.problem(), QUICK, 6 * N, checkpoint=path).evaluations == [6 * N]


def test_a_sweep_knows_which_setting_had_which_function(tmp_path):
    def shifting(step):
        return lambda key, x, space: x + step

    functions = {"a": shifting(0.01), "b": shifting(0.02)}

    def run(letters):
        settings = [{"mutation": functions[letter]} for letter in letters]
        problem = ar.get_problem("zdt1", n_var=3)
        return ar.sweep(problem, ar.GA(8), settings, 80, seeds=8, checkpoint=tmp_path)

    assert (run("aa").scores == run("aa").scores).all()
    with pytest.raises(ar.InputError, match="the choice of functions"):
        run("ab")
