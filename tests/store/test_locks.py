"""Locks against real holders, which are killed and stopped."""

import errno
import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import cases
import pytest
import simulators

import argrde_jax as ar
from argrde_jax.experiments.cluster import claimed
from argrde_jax.store import locks

pytestmark = [
    pytest.mark.skipif(os.name != "posix", reason="holders fork and are stopped"),
    pytest.mark.filterwarnings("error::RuntimeWarning"),
]

SHORT, NEVER = 0.5, 3600.0
TRIES = 3000  # at least half a minute, after which a wait is taken to be endless

# The module is run by its path, which spares each holder the import of JAX.
HOLDER = f"""
import ctypes, errno, fcntl, os, pathlib, runpy, socket, sys, time, types
path, lease, *traits = sys.argv[1:]
if "remote" in traits:
    socket.gethostname = lambda: "another-machine"
if "no-locks" in traits:
    def flock(*arguments):
        raise OSError(errno.ENOSYS, "this file system has no locks")
    fcntl.flock = flock
sys.modules["argrde_jax.errors"] = types.SimpleNamespace(InputError=ValueError)
Lock = runpy.run_path({locks.__file__!r})["Lock"]
lock, child = Lock(pathlib.Path(path), float(lease)), -1
assert lock.acquire()
if "fork" in traits or "native-fork" in traits:
    child = os.fork() if "fork" in traits else ctypes.PyDLL(None).fork()
    if not child:
        os.closerange(0, 3)
        time.sleep(600)
        os._exit(0)
print(child, flush=True)
while not os.path.exists(path + ".finish"):
    time.sleep(0.01)
lock.release()
"""


@pytest.fixture
def path(tmp_path):
    return tmp_path / "lock"


@pytest.fixture
def hold(path):
    """Starts a process that holds the lock."""
    holders, children = [], []

    def start(*traits, lease=NEVER):
        holders.append(holder := cases.start("-c", HOLDER, path, lease, *traits))
        line = holder.stdout.readline()
        assert line, holder.stderr.read()
        children.extend(child for child in [int(line)] if child > 0)
        return holder

    yield start
    for child in children:
        os.kill(child, signal.SIGKILL)
    for holder in holders:
        holder.kill()
        holder.communicate()


def kill(holder):
    holder.kill()
    holder.wait()


def gets(lock, tries=TRIES):
    """Whether the lock comes free within so many tries. It is left free."""
    for _ in range(tries):
        if lock.acquire():
            lock.release()
            return True
        time.sleep(0.01)
    return False


@pytest.mark.parametrize("child", ["none", "fork", "native-fork"])
def test_a_holder_that_dies_on_this_machine_is_replaced_at_once(hold, path, child):
    holder, lock = hold(child), locks.Lock(path, NEVER)
    assert not gets(lock, 3)
    kill(holder)
    assert gets(lock, 1) and gets(locks.Lock(path, NEVER), 1)
    assert list(path.parent.iterdir()) == []


def test_a_dead_holder_that_nobody_has_waited_for_is_replaced_when_its_lease_ends(hold, path):
    hold(lease=SHORT).kill()
    with pytest.warns(RuntimeWarning, match="taking over"):
        assert gets(locks.Lock(path, SHORT))


def test_a_holder_that_dies_elsewhere_is_replaced_when_its_lease_ends(hold, path):
    kill(hold("remote", lease=SHORT))
    os.utime(f"{path}.lease", (2**32, 2**32))  # that machine's clock is far ahead
    with pytest.warns(RuntimeWarning, match="taking over"), locks.Lock(path, SHORT).held("in use"):
        assert not gets(locks.Lock(path, SHORT), 1)


@pytest.mark.parametrize("left", [b"", b"\0" * 64, b"12"])
def test_a_lease_that_a_crash_left_unfinished_is_replaced(path, left):
    path.with_name("lock.lease").write_bytes(left)
    with pytest.warns(RuntimeWarning, match="taking over"):
        assert gets(locks.Lock(path, SHORT))


@pytest.mark.parametrize("system", ["locks", "no-locks"])
def test_a_live_holder_is_a_refusal(hold, path, system):
    hold(system, lease=3.0)
    with pytest.raises(ar.InputError, match="in use"), locks.Lock(path, 3.0).held("in use"):
        pass


@pytest.mark.slow
def test_a_live_holder_elsewhere_keeps_the_lock_for_many_leases(hold, path):
    holder = hold("remote", "no-locks", lease=2.0)
    lock = locks.Lock(path, 2.0)
    for _ in range(50):
        os.utime(f"{path}.lease", (time.time() - NEVER,) * 2)  # that machine's clock is behind
        assert not gets(lock, 1)
    assert not gets(lock, 420)
    path.with_name("lock.finish").touch()
    assert not holder.communicate()[1] and gets(lock, 1)


@pytest.mark.parametrize("place", ["here", "remote"])
def test_a_silent_holder_outlasts_its_lease_while_the_system_holds_its_lock(hold, path, place):
    hold(place, lease=SHORT).send_signal(signal.SIGSTOP)
    assert not gets(locks.Lock(path, SHORT), 100)
    with pytest.raises(ar.InputError, match="in use"), locks.Lock(path, SHORT).held("in use"):
        pass


@pytest.mark.parametrize("system", ["locks", "no-locks"])
def test_both_sides_warn_when_a_stopped_holder_is_replaced(hold, path, system):
    holder = hold("remote", system, lease=SHORT)
    holder.send_signal(signal.SIGSTOP)
    lock = locks.Lock(path, SHORT, patience=SHORT if system == "locks" else NEVER)
    with pytest.warns(RuntimeWarning, match="taking over"):
        simulators.wait_for(lock.acquire)
    path.with_name("lock.finish").touch()
    holder.send_signal(signal.SIGCONT)
    assert "lost the lock" in holder.communicate()[1]
    assert not gets(locks.Lock(path, SHORT), 1)  # the old holder did not free the new one's
    lock.release()


def test_threads_exclude_each_other_also_when_they_all_take_over(hold, path):
    kill(hold("native-fork"))
    events = []

    def work(thread):
        for lock in [locks.Lock(path, NEVER)] * 3:
            simulators.wait_for(lock.acquire)
            events.append(thread)
            time.sleep(0.01)
            events.append(thread)
            lock.release()

    with ThreadPoolExecutor(6) as pool:
        list(pool.map(work, range(6)))
    assert len(events) == 36 and events[::2] == events[1::2]


def test_jobs_come_as_they_are_freed(tmp_path):
    held = {name: locks.Lock(tmp_path / name) for name in "ab"}
    assert all(lock.acquire() for lock in held.values())
    jobs = claimed("abcd", lambda name: tmp_path / name)
    assert [next(jobs), next(jobs)] == ["c", "d"]
    for name in "ba":
        held[name].release()
        assert next(jobs) == name
    assert list(jobs) == []


def test_closing_frees_the_lock_from_any_thread(path):
    jobs = claimed(["job"], lambda _: path)
    assert next(jobs) == "job" and not gets(locks.Lock(path), 1)
    with ThreadPoolExecutor(1) as pool:
        pool.submit(jobs.close).result()
    assert gets(locks.Lock(path), 1)


def test_a_folder_that_cannot_be_written_is_an_error_and_no_wait(path, monkeypatch):
    def refuse(name, *more, **options):
        raise OSError(errno.EROFS, "Read-only file system", name)

    with monkeypatch.context() as patch, pytest.raises(OSError, match="Read-only"):
        patch.setattr(os, "open", refuse)
        locks.Lock(path).acquire()
