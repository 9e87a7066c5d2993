"""`complete` does each task once, wherever it runs."""

import operator
from concurrent.futures import ThreadPoolExecutor

import cases
import pytest

from argrde_jax.experiments.remote import Job
from argrde_jax.experiments.tasks import Task, complete
from argrde_jax.problems.problem import evaluator_for


class Inverse(Task):
    def __init__(self, folder, number, is_remote=False):
        self.file, self.number, self.is_remote = folder / f"{number}.txt", number, is_remote
        self.lock, self.done = self.file.with_suffix(".lock"), []

    def recall(self):
        return self.file.exists()

    def run(self):
        self.done.append("here")
        return 1 / self.number

    def job(self):
        return Job(operator.truediv, evaluator_for(cases.problem()), (1,), (self.number,))

    def store(self, done):
        self.done.append(done)
        self.file.write_text(str(done))


@pytest.mark.parametrize("is_remote", [False, True])
def test_only_what_is_not_stored_is_done(tmp_path, is_remote):
    tasks, counts = [Inverse(tmp_path, number, is_remote) for number in (1, 2, 4)], []
    tasks[1].file.write_text("kept")
    with ThreadPoolExecutor(2) as executor:
        complete(tasks, executor, counts.append)
    here = [] if is_remote else ["here"]
    assert [task.done for task in tasks] == [[*here, 1], [], [*here, 0.25]]
    assert counts == [1, 2, 3] and tasks[1].file.read_text() == "kept"


def test_processes_that_share_a_folder_share_the_tasks(tmp_path):
    callers = [[Inverse(tmp_path, number) for number in range(1, 20)] for _ in range(3)]
    with ThreadPoolExecutor(3) as threads:
        list(threads.map(lambda tasks: complete(tasks, None), callers))
    times_done = [sum(bool(task.done) for task in same) for same in zip(*callers, strict=True)]
    assert times_done == [1] * 19


def test_a_failure_ends_all_tasks_unless_the_task_keeps_it_and_frees_its_lock(tmp_path):
    tasks, errors = [Inverse(tmp_path, number) for number in (0, 2)], []
    with pytest.raises(ZeroDivisionError) as kept:
        complete(tasks, None)
    assert not tasks[1].done
    tasks[0].fail = errors.append
    complete(tasks, None)
    assert [type(error) for error in errors] == [kept.type] and tasks[1].file.read_text() == "0.5"
