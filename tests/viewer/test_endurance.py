"""Endurance in `watch` and `play`."""

import json
from functools import cache
from itertools import combinations, pairwise

import numpy as np
import pytest
from PIL import Image

from support import lp_value
from swarmenv import policies
from swarmenv.endurance.viewer import Play
from swarmenv.viewer.match import Match


def stage_games(env):
    """Each state's stage game, from the rules as stated and SciPy's LP."""
    U, stakes = env.payoff_matrix(), env.stakes()

    @cache
    def stage(t, d, a):
        moves = [[move if stock else move % 4 for move in range(8)] for stock in (d, a)]
        return np.array(
            [
                [
                    stakes[t] * (U[i, j] - U.mean()) / stakes.sum() + value(t + 1, d - i // 4, a - j // 4)
                    for j in moves[1]
                ]
                for i in moves[0]
            ]
        )

    @cache
    def value(t, d, a):
        return lp_value(stage(t, d, a)) if t < len(stakes) else 0.0

    return stage, value


@pytest.mark.parametrize(("role", "sign"), [("defender", 1), ("attacker", -1)])
def test_each_move_costs_what_it_gives_away_to_the_equilibrium(typed, make, role, sign):
    options = ["--role", role, "--opponent", "minimax", "--max-cycles", 4, "--seed", 9]
    result = typed("9 8 1 6 7 space 2 q", "play", "Endurance-v0", *options)
    env, other = make("Endurance-v0", 9, max_cycles=4), policies.other_role(role)
    stage, value = stage_games(env)
    reference, costs, total = sign * value(0, *env.stocks()), [], 0.0
    for t, move in enumerate((7, 0, 5, 6)):
        games, solution = stage(t, *env.stocks()), env.solve()
        worth = games[move] @ solution.col if role == "defender" else solution.row @ games[:, move]
        costs.append(sign * (value(t, *env.stocks()) - worth))
        reply = policies.Player("minimax", other, env.game).move(env.turn())[0]
        total += env.step({role: move, other: reply})[1][role]
    assert max(costs) > 1e-3
    assert result["games"][0]["costs"] == pytest.approx(costs, abs=1e-7)
    assert (result["score"], result["reference"], result["cost"]) == pytest.approx(
        (total / env.stakes().sum(), reference, sum(costs)), abs=1e-7
    )
    assert [len(game["costs"]) for game in result["games"]] == [4, 1]


def test_the_equilibriums_own_moves_cost_nothing():
    show = Play(Match("Endurance-v0", {"attacker": "uniform"}, 4, max_cycles=8))
    while not show.match.over:
        show.press(str(1 + show.match.env.solve().row.argmax()))
    assert show.results()["cost"] == pytest.approx(0, abs=1e-9)
    assert "8 moves cost 0.0000" in show.summary()[0]


@pytest.mark.parametrize("role", ["defender", "attacker"])
def test_the_answer_is_hidden_until_it_is_asked_for(written, role):
    show = Play(Match("Endurance-v0", {policies.other_role(role): "best-response"}))

    def texts(*keys):
        for key in keys:
            show.press(key)
        written.clear()
        show.picture()
        assert all(whole for _, _, whole in written)
        for (_, a, _), (_, b, _) in combinations(written, 2):
            assert a.right <= b.x or b.right <= a.x or a.bottom <= b.y or b.bottom <= a.y
        return [text for text, _, _ in written]

    asked = [sum(text.endswith("%") for text in texts(*keys)) for keys in ("", "5", "m", "mn", "73")]
    assert asked == [0, 0, 16, 0, 0]
    costs, shown = show.results()["games"][1]["costs"], list(pairwise(texts()))
    assert (f"{costs[-1]:.4f}", "last move cost") in shown and (f"{sum(costs):.4f}", "total cost") in shown


def test_every_baseline_can_be_played_against():
    for name in policies.baseline_names(Match("Endurance-v0", {}).game, "attacker"):
        show = Play(Match("Endurance-v0", {"attacker": name}, max_cycles=2))
        for key in "81":
            show.press(key)
        assert show.results()["rounds"] == 2


def test_a_recording_shows_minimax_by_default(cli, tmp_path):
    options = ["--max-cycles", 2, "--scale", 0.25, "--speed", 3, "--json"]
    result = json.loads(cli("watch", "Endurance-v0", "--out", tmp_path / "a.gif", *options)[1])
    assert result["defender"] == "minimax" and len(result["games"]) == 1
    with Image.open(tmp_path / "a.gif") as gif:
        assert gif.n_frames > 2
