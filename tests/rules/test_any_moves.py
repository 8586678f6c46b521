"""The games' solvers with other numbers of moves than the built-in ones."""

from functools import cache

import numpy as np
import pytest
import torch

from support import close, lp_value
from swarmenv import solvers
from swarmenv.endurance import solving as stocks
from swarmenv.games import markov
from swarmenv.markov import minimax
from swarmenv.markov.branching import Tables
from swarmenv.markov.solving import backward_induction

RNG = np.random.default_rng


@pytest.mark.parametrize("kind", [np.asarray, torch.as_tensor])
@pytest.mark.parametrize(("defences", "attacks"), [(1, 1), (5, 2), (1, 16)])
def test_endurance_matches_a_plain_induction(kind, defences, attacks):
    reward, stakes = RNG(0).normal(size=(2 * defences, 2 * attacks)), np.array([2.0, 1.0, 3.0])

    def game(left, d, a):
        rows, columns = range(defences * (1 + (d > 0))), range(attacks * (1 + (a > 0)))
        later = [[value(left - 1, d - (r >= defences), a - (c >= attacks)) for c in columns] for r in rows]
        return stakes[left - 1] * reward[: len(rows), : len(columns)] + later

    value = cache(lambda left, d, a: lp_value(game(left, d, a)) if left else 0.0)
    layers = stocks.values(kind(reward[None]), kind(stakes[None]), 2)
    expected = np.array([[value(3, d, a) for a in range(3)] for d in range(3)])
    close(layers[3][0], expected, 1e-7)
    every = kind(np.arange(3)[None])
    close(
        solvers.exact(stocks.stage(kind(3 * reward[None]), layers[2], every, every)).value[0], expected, 1e-7
    )


@pytest.mark.parametrize(("policies", "modes"), [(1, 1), (1, 7), (9, 2), (16, 16)])
def test_the_markov_fit_matches_the_tree(policies, modes):
    tables, start = Tables(RNG(1).random((2, policies, 6)), RNG(2).random((2, modes, 5))), RNG(3).random(11)
    starts, solver = np.stack([start, markov.START]), minimax.Minimax(start)
    found, tree = solver.solve(tables, tables, starts, 3), backward_induction(starts, *tables, 3)
    assert (abs(found.value - tree.value) <= found.gap).all() and found.gap.max() < 1e-3
    close(solver.strategies(tables, tables, starts, np.full(2, 3)), found[:2], 1e-6)
