import itertools

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymoo.operators.crossover.ox import ox
from scipy.stats import rankdata

from argrde_jax import ops
from argrde_jax.ops import permutations
from argrde_jax.ops.permutations import REVERSE, SHIFT, SWAP

KEY = jax.random.key(0)


def parents(n, d, seed=0):
    return np.random.default_rng(seed).random((2, n, d)).argsort(-1).astype(np.int32)


def neighbourhood(p, move):
    found = set()
    for i, j in itertools.combinations(range(len(p)), 2):
        part = p[i : j + 1]
        turns = {*range(1, 4), *range(len(part) - 3, len(part))} & {*range(1, len(part))}
        options = {
            REVERSE: [part[::-1]],
            SWAP: [[part[-1], *part[1:-1], part[0]]],
            SHIFT: [part[k:] + part[:k] for k in turns],
        }
        found |= {(*p[:i], *new, *p[j + 1 :]) for new in options[move]}
    return found


def edges(p):
    return set(map(frozenset, zip(p, np.roll(p, 1), strict=True)))


@pytest.mark.parametrize("move", [REVERSE, SHIFT, SWAP])
def test_a_move_reaches_just_its_neighbourhood(move, dtype):
    p = np.tile(parents(1, 9)[0], (9000, 1))
    found = np.asarray(ops.rearrange(KEY, p, np.full(len(p), move)))
    assert set(map(tuple, found.tolist())) == neighbourhood(p[0].tolist(), move)


def test_imitation_gives_a_neighbour_or_a_place_of_the_other(dtype):
    (p, q), moves = parents(300, 9), np.arange(300) % 3
    for own, other, move, new in zip(p, q, moves, np.asarray(ops.imitate(KEY, p, q, moves))):  # noqa: B905
        assert tuple(new) in neighbourhood(own.tolist(), move) | {tuple(own)}
        if move == SWAP:
            assert (new == other).sum() > (own == other).sum()
        elif move == REVERSE:
            assert (edges(new) - edges(own)) & edges(other)


def test_order_crossover_is_pymoos(dtype):
    p, q = parents(60, 8)
    children = np.asarray(ops.order_crossover(KEY, p, q, np.zeros(60, bool)))
    cuts = list(itertools.combinations_with_replacement(range(8), 2))
    for own, other, child in zip(p, q, children, strict=True):
        assert any((ox(other, own, seq=cut, shift=False) == child).all() for cut in cuts)
    assert (children != p).any(1).mean() > 0.7 and (children != q).any(1).mean() > 0.7


def test_crossovers_for_position_keep_what_they_promise(dtype):
    p, q = parents(200, 12)
    cycled = np.asarray(ops.cycle_crossover(KEY, p, q))
    assert ((cycled == p) | (cycled == q)).all() and (np.sort(cycled) == range(12)).all()
    assert 0.2 < ((cycled != p).any(1) & (cycled != q).any(1)).mean() < 0.7
    children = np.asarray(ops.order_crossover(KEY, p, q, np.ones(200, bool)))
    assert (children == p)[p == q].all() and 0.5 < (children == p).mean() < 0.7
    for own, other, child in zip(p, q, children, strict=True):
        moved = child[child != own]
        assert moved.tolist() == other[np.isin(other, moved)].tolist()


@given(st.integers(0, 2**31 - 1), st.sampled_from([1, 2, 3, 17]))
def test_every_operator_gives_permutations(seed, d):
    (p, q), key, how = parents(12, d, seed), jax.random.key(seed), np.arange(12) % 3
    q[:3] = p[:3]
    made = [ops.rearrange(key, p, how), ops.imitate(key, p, q, how), ops.cycle_crossover(key, p, q)]
    assert (np.sort([*made, ops.order_crossover(key, p, q, how > 0)]) == range(d)).all()


def test_ranks_are_scipys_and_tell_permutations(dtype):
    a = np.random.default_rng(0).integers(-1, 5, (3000, 4)).astype(dtype)
    a[0] = [0, 1, 2.5, 3]
    ranks = rankdata(a, "ordinal", axis=1) - 1
    np.testing.assert_array_equal(permutations.ranks(a), ranks)
    for table in (a, jax.numpy.asarray(a)):
        np.testing.assert_array_equal(permutations.are_valid(table), (a == ranks).all(1))
