"""What the viewer shows of a policy, stepping back, and the mouse."""

import numpy as np
import pytest

from frames import shows, variant_of
from swarmenv.viewer.match import Match
from swarmenv.viewer.watch import Watch


class Recorder:
    """Keeps what it was shown. Its probabilities change from call to call."""

    remembers = True

    def __init__(self, moves, **view):
        self.moves, self.env_options, self.seen, self.answers = moves, view, [], []

    def reset(self, rows):
        pass

    def __call__(self, observations):
        self.seen.append(observations[0].copy())
        self.answers.append(np.random.default_rng(len(self.seen)).dirichlet(np.ones(self.moves)))
        return self.answers[-1][None]


@pytest.mark.parametrize(
    ("env_id", "moves", "view"),
    [
        ("Formation-v0", 4, {"obs_mode": "raster"}),
        ("Markov-v0", 6, {"obs_mode": "raster", "clock": True}),
        ("Endurance-v0", 8, {"obs_mode": "options"}),
    ],
)
def test_watch_shows_what_a_policy_saw_and_answered_and_steps_back(tiles, written, env_id, moves, view):
    policy = Recorder(moves, resolution=21, **view)
    show = Watch(Match(env_id, {"defender": "uniform", "attacker": policy}, 5, max_cycles=6), None)
    for key, played in (("right", 1), ("right", 2), ("right", 3), ("left", 2), ("left", 1), ("right", 2)):
        show.press(key)
        tiles.clear(), written.clear()
        show.picture(0.25)
        assert shows(tiles, policy.seen[played - 1])
        shares = [text for text, box, _ in written if text.endswith("%") and box.y > 760]
        assert shares == [f"{share:.0%}" for share in policy.answers[played - 1]]
        assert f"What the attacker acted on in round {played}" in [text for text, _, _ in written]
    assert len(policy.seen) == 3


@pytest.mark.parametrize("count", [None, 16])
@pytest.mark.parametrize("role", ["defender", "attacker"])
@pytest.mark.parametrize("env_id", ["Formation-v0", "Markov-v0", "Endurance-v0"])
def test_every_move_can_be_clicked(written, env_id, role, count):
    other = {"defender": "attacker", "attacker": "defender"}[role]
    match = Match(env_id, {other: "uniform"}, max_cycles=40, variant=count and variant_of(count, count))
    play = match.game.options.part("viewer").Play(match)
    play.picture(0.25)
    names = match.game.moves[role]
    places = {target[1]: box.centre for box, target in play._targets if target[0] == role}
    assert len(places) == len(names)
    for move in (0, len(names) // 2, len(names) - 1):
        play.click(places[move])
        assert match.decision.moves[role] == move
    assert len(match.rewards) == 3


def test_clicks_in_the_window_play_as_the_keys_do(typed):
    wedge, footers_second_move = "830,285", "135,777"
    assert typed(f"{wedge} q", "play")["games"] == typed("3 q", "play")["games"] != []
    assert typed(f"{footers_second_move} q", "play")["games"] == typed("2 q", "play")["games"]
    assert typed("300,300 q", "play")["games"] == []


@pytest.mark.parametrize("count", [None, 16])
def test_formation_keeps_its_equilibrium_until_the_move_is_made(written, count):
    match = Match(
        "FormationVaried-v0", {"attacker": "uniform"}, 3, variant=count and variant_of(count, count)
    )
    play, value = match.game.options.part("viewer").Play(match), f"{match.env.equilibrium().value:.3f}"

    def revealed():
        written.clear()
        play.picture(0.25)
        return any(text.endswith(("%", f"value {value}")) for text, _, _ in written)

    assert not revealed()
    play.step(0)
    assert revealed()
