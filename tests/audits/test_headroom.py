"""Endurance and the observations' floors in the `headroom` audit."""

import numpy as np
import pytest

import swarmenv
from swarmenv.batch import open_game
from swarmenv_audits.experiments import endurance, headroom

SEEDS = range(3, 6)


def short(rounds=6):
    return open_game("Endurance-v0", obs_mode="state", max_cycles=rounds)


def test_one_induction_gives_what_evaluate_gives_in_each_role(monkeypatch):
    def uniform(turn, role):
        return 0.0 * endurance.minimax(turn, role) + 1 / 8

    monkeypatch.setitem(endurance.POLICIES, "uniform", uniform)
    for role, found in endurance.exploitabilities(short(), "uniform", SEEDS).items():
        expected = swarmenv.evaluate("Endurance-v0", "uniform", role=role, episodes=3, seed=3, max_cycles=6)
        assert found.mean() == pytest.approx(expected.exploitability.mean, abs=1e-6)


def test_the_lesser_policies_in_a_game_of_one_round():
    game = short(1)
    state = game.scenarios(SEEDS)
    U, solution = game.rewards(state)[:, :4, :4], game.solve(state)  # Nobody has any stock.
    worst = {
        "first equilibrium, held": solution.value,
        "right efforts, random formations": U.mean(1).min(-1),
        "likeliest move, never mixed": U[np.arange(3), solution.row.argmax(-1)].min(-1),
    }
    for name, security in worst.items():
        found = endurance.exploitabilities(game, name, SEEDS)["defender"]
        assert found == pytest.approx(solution.value - security, abs=1e-6)


def test_a_floor_falls_as_the_observation_shows_more(context):
    rows = [headroom._floors(context, mode, range(2)) for mode in headroom.OBS_MODES]
    for role in ("defender", "attacker"):
        assert (np.diff([row[role] for row in rows]) < 0).all() and rows[-1][role] < 1e-6
