"""An algorithm that has changed since its work was stored, in files of every format."""

import json
import shutil

import cases
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from cases import QUICK, STORED, N

import argrde_jax as ar
from argrde_jax import files
from argrde_jax.algorithms import ALGORITHMS
from argrde_jax.algorithms.nsga2 import NSGA2
from argrde_jax.store import storage

pytestmark = pytest.mark.xdist_group("nsga2")

STUDY = {"problems": [cases.problem()], "evaluations": 2 * N, "seeds": 2}
GRID = {"mutation_eta": [5, 20]}


class Aged(NSGA2):
    """NSGA-II whose state has become another: one array renamed, and one new."""

    revision: int = 2

    def remember(self, population):
        rank, crowding = super().remember(population)
        return {"front": rank, "crowding": crowding, "age": jnp.int32(100)}

    def inner(self, state):
        kind = type(super().remember(state.population))
        return state._replace(memory=kind(state.memory["front"], state.memory["crowding"]))

    def propose(self, key, state):
        return super().propose(key, self.inner(state))[0], state

    def select(self, key, state, trials):
        after = super().select(key, self.inner(state), trials)
        memory = dict(zip(("front", "crowding"), after.memory, strict=True))
        return after._replace(memory=memory | {"age": state.memory["age"] + 1})

    @staticmethod
    def migrate(stored, revision, fresh):
        assert revision == 1
        stored["memory.front"] = stored.pop("memory.rank")
        return fresh | stored


def as_revision(folder, revision):
    """Mark stored files as another revision's. The built-in algorithms' own cannot be patched."""
    for path in folder.rglob("*.npz"):
        kind = json.loads(np.load(path)["header"].item())["kind"]
        header, arrays = storage.read(path, kind)
        files.write(path, kind, header | {"revisions": [revision]}, arrays)


def test_everything_that_an_algorithm_produces_holds_its_revision(tmp_path):
    problem, algorithm = cases.problem(), Aged(N)
    ar.minimize(problem, algorithm, N, checkpoint=tmp_path / "c.npz").save(tmp_path / "r.npz")
    ar.sweep(problem, algorithm, GRID, N, checkpoint=tmp_path / "parts").save(tmp_path / "s.npz")
    ar.save_state(tmp_path / "state.npz", algorithm.init(jax.random.key(0), problem))
    study = ar.run_study(STUDY | {"algorithms": [algorithm]}, tmp_path / "study")
    files = [path for path in tmp_path.rglob("*.npz") if path.parent.name != "fronts"]
    headers = [json.loads(np.load(path)["header"].item()) for path in files]
    assert [header["revisions"] for header in headers] == [[2]] * 6
    assert ar.load(tmp_path / "s.npz").revisions == [2] and set(study.to_frame().revision) == {"2"}
    assert all(type(ar.get_algorithm(name).revision) is int for name in ALGORITHMS)


@pytest.mark.filterwarnings("ignore:.*no record of the code")
def test_a_first_format_checkpoint_migrates_and_goes_on(tmp_path):
    old, new = (shutil.copy(STORED / "checkpoints/nsga2.npz", tmp_path / name) for name in "ab")
    with pytest.warns(ar.ResultWarning, match="revision 1 of nsga2 and goes on under revision 2"):
        result = ar.minimize(cases.problem(), Aged(N), 5 * N, checkpoint=new)
    cases.assert_same(result, ar.minimize(cases.problem(), QUICK, 5 * N, checkpoint=old))
    assert result.revisions == ar.load(new).revisions == [1, 2]
    assert np.load(new)["state/memory.age"].tolist() == [103]
    assert ar.minimize(cases.problem(), Aged(N), 6 * N, checkpoint=new).revisions == [1, 2]
    with pytest.raises(ar.InputError, match="revision 2 of nsga2 made it"):
        ar.minimize(cases.problem(), QUICK, 7 * N, checkpoint=new)


def test_a_first_format_state_migrates(tmp_path):
    like, stored = Aged(N).init(jax.random.key(1), cases.problem()), np.load(STORED / "state.npz")
    with pytest.warns(ar.ResultWarning, match="revision 2"):
        state = ar.load_state(STORED / "state.npz", like)
    np.testing.assert_array_equal(state.memory["front"], stored["state/memory.rank"])
    np.testing.assert_array_equal(state.population.x, stored["state/population.x"])
    assert state.memory["age"] == 100
    ar.save_state(tmp_path / "s", state)
    with pytest.raises(ar.InputError, match="only revision 1"):
        ar.load_state(tmp_path / "s", QUICK.init(jax.random.key(1), cases.problem()))
    with pytest.raises(ar.InputError, match="nsga2, not rpea"):
        ar.load_state(
            tmp_path / "s", ar.get_algorithm("rpea").init(jax.random.key(1), cases.problem())
        )


def test_a_batch_of_states_migrates_run_by_run(tmp_path):
    keys = jax.random.split(jax.random.key(0), 3)
    old, like = (
        jax.vmap(lambda k, a=a: a.init(k, cases.problem()))(keys) for a in (QUICK, Aged(N))
    )
    ar.save_state(tmp_path / "s", old)
    with pytest.warns(ar.ResultWarning):
        state = ar.load_state(
            tmp_path / "s", jax.tree.map(jnp.flip, like)._replace(space=like.space)
        )
    np.testing.assert_array_equal(state.population.x, old.population.x)


def test_a_state_that_no_migration_fits_is_refused():
    class Careless(Aged):
        migrate = staticmethod(ar.Algorithm.migrate)

    like = Careless(N).init(jax.random.key(1), cases.problem())
    with pytest.raises(ar.InputError, match=r"memory\.age is absent.*migrate"):
        ar.load_state(STORED / "state.npz", like)


def test_a_study_mixes_revisions_only_on_record(tmp_path):
    keys = STUDY | {"algorithms": [QUICK]}
    ar.run_study(keys, tmp_path)
    as_revision(tmp_path / "cells", 0)

    def note():
        return (ar.report(tmp_path, figures=False) / "report.md").read_text()

    with pytest.warns(ar.ResultWarning, match="from revision 0 of nsga2"):
        assert not ar.run_study(keys, tmp_path).computed
    assert "nsga2 are of revision 0; it is now at 1" in note()
    with pytest.raises(ar.InputError, match="new runs would not compare"):
        ar.run_study(keys | {"seeds": 3}, tmp_path)
    with pytest.warns(ar.ResultWarning):
        ar.run_study(keys | {"algorithms": [QUICK, {"name": QUICK, "label": "b"}]}, tmp_path)
    assert "Revisions of nsga2 are mixed: 0 on valley; 1 on valley as b." in note()
    with pytest.warns(ar.ResultWarning):
        study = ar.run_study(keys | {"seeds": 3}, tmp_path, assume_same=True)
    assert study.result("nsga2", "valley").revisions == [0, 1] and "mixed: 0+1 on valley" in note()


def test_a_sweep_does_not_finish_another_revisions_work(tmp_path):
    call = (cases.problem(), QUICK, GRID, 2 * N, 8)
    ar.sweep(*call, checkpoint=tmp_path)
    as_revision(tmp_path, 0)
    with pytest.warns(ar.ResultWarning, match="revision 0"):
        assert ar.sweep(*call, checkpoint=tmp_path).revisions == [0]
    max(tmp_path.glob("*.npz")).unlink()
    with pytest.raises(ar.InputError, match="new runs would not compare"):
        ar.sweep(*call, checkpoint=tmp_path)


def asked(name, problem):
    """A state of format 6 as it opens today, and its arrays as they were named."""
    path = STORED.parent / "asked" / f"{name}.npz"
    state = ar.load_state(path, ar.ArRGDEMOPlus(N).init(jax.random.key(0), problem))
    return state, {k.removeprefix("state/"): a for k, a in np.load(path).items()}


def test_the_defaults_memory_of_format_6_goes_to_its_present_places():
    state, old = asked("constrained", cases.problem(least=0.7))
    standing, archives, credit, lineage, sources = state.memory
    places = {
        "rank": standing.rank, "squeeze": standing.scaling, "isolation": standing.isolation,
        "scouts.x": archives.unconstrained.points.x, "n_scouts": archives.unconstrained.size,
        "bound.x": archives.constrained.points.x, "n_bound": archives.constrained.size,
        "credit": credit.on_members, "scout_credit": credit.on_archives,
        "operator": lineage.operator, "parents.kind": lineage.kind,
        "retries.x": sources["constraint_repair"].x, "climbers.x": sources["restarts"].x,
    }  # fmt: skip
    for name, now in places.items():
        np.testing.assert_array_equal(now, old[f"memory.{name}"], name)
    assert old["memory.retries.number"] == 4
    assert lineage.is_repaired.tolist() == [True] * 4 + [False] * (N - 4)


def test_an_enumerated_and_repaired_state_of_format_6_goes_on():
    def objectives(x):
        return x[0] + x[1], 5 - x[0]

    problem = ar.Problem(objectives, [0, 0], [3, 4], integer=True, repair=lambda x: x.at[1].min(3))
    state, old = asked("enumerated", problem)
    np.testing.assert_array_equal(state.enumeration.points.x, old["ledger.census.points.x"])
    assert len(np.unique(state.asked, axis=0)) == 16 and state.repairs.function is not None


def test_another_algorithms_memory_keeps_its_names(tmp_path):
    class Mine(ar.Algorithm):
        def remember(self, population):
            return {"front": jnp.ones(2), "credit": jnp.arange(3), "walk": {"size": jnp.ones(())}}

    state = Mine(N).init(jax.random.key(0), cases.problem())
    ar.save_state(tmp_path / "s.npz", state)
    arrays = dict(np.load(tmp_path / "s.npz"))
    header = json.loads(arrays["header"].item()) | {"format": 6}
    np.savez(tmp_path / "s.npz", **arrays | {"header": json.dumps(header)})
    assert ar.load_state(tmp_path / "s.npz", state).memory["credit"].tolist() == [0, 1, 2]
