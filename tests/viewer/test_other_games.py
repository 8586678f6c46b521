"""`watch` and `play` with variants, users' games and populations."""

import json
import runpy
from itertools import combinations
from pathlib import Path

import pytest

import hooked
import swarmenv
from frames import Pennies, variant_of
from swarmenv.viewer import show
from swarmenv.viewer.keys import Chooser
from swarmenv.viewer.match import Match


@pytest.mark.parametrize("count", [1, 9, 10, 32])
def test_every_move_is_reached_by_its_number_and_by_the_arrows(count):
    by_number, by_arrows = (Chooser([f"move {i}" for i in range(count)]) for _ in range(2))
    if count < 10:
        assert [by_arrows.press(key) for key in ("return", "0", "right")] == [None] * 3
    for move in range(count):
        *first, last = map(by_number.press, [*str(move + 1), *["return"] * (count > 9)])
        assert (last, by_arrows.press("return")) == (move, move) and set(first) <= {None}
        by_arrows.press("right")


@pytest.mark.parametrize(
    ("env_id", "keys", "move"),
    [
        ("Formation-v0", "1 6 return", 15),
        ("Markov-v0", "left return", 15),
        ("Endurance-v0", "2 9 return", 28),
    ],
)
def test_play_takes_a_variant(typed, make, tmp_path, env_id, keys, move):
    (variant := variant_of(16, 1)).save(tmp_path / "mine.toml")
    result = typed(keys + " q", "play", env_id, "--variant", tmp_path / "mine.toml", "--opponent", "uniform")
    match = Match(env_id, {"attacker": "uniform"}, variant=variant)
    match.step(move)
    assert (result["variant"], result["games"][0]["score"]) == (variant.digest, pytest.approx(match.value))


@pytest.mark.parametrize("env_id", ["Formation-v0", "Endurance-v0"])
@pytest.mark.parametrize("count", [4, 9, 16])
def test_long_names_fit_the_footer(written, env_id, count):
    match = Match(env_id, {"attacker": "uniform"}, variant=variant_of(count, 1, "é" * 50 + "{number}"))
    match.game.options.part("viewer").Play(match).picture(0.5)
    for a, b in combinations([box for _, box, _ in written if box.y > 720], 2):
        assert a.right < b.x or b.right < a.x or a.bottom < b.y or b.bottom < a.y


def test_a_game_with_no_viewer_is_watched_and_played(cli, typed, written, register, tmp_path):
    env_id = register("Pennies-v0", Pennies)
    assert cli("watch", env_id, "--out", tmp_path / "show.gif", "--scale", 0.25)[0] == 0
    assert any(" vs " in text for text, _, _ in written)
    result = typed("3 q", "play", env_id)
    size = Match(env_id, {}).env.state()[0]
    assert (result["score"], result["reference"]) == pytest.approx((-0.1 * size, 0), abs=1e-6)
    result = typed("3 3 q", "play", env_id, "--max-cycles", 2)
    assert (result["score"], result["reference"]) == pytest.approx((-0.2 * size, 0), abs=1e-6)


def test_an_id_keeps_its_own_sketch(cli, register, tmp_path):
    def value(*arguments):
        return json.loads(
            cli("watch", *arguments, "--json", "--out", tmp_path / "x.png", "--scale", 0.25)[1]
        )["value"]

    env_id = register("Other-v0", "Formation-v0", sketch="synthetic")
    assert (
        value(env_id)
        == value("Formation-v0", "--sketch", "synthetic")
        != value(env_id, "--sketch", "default")
    )


def test_a_best_response_is_seen_to_beat_a_mixture(cli, written, tmp_path):
    mix, out = swarmenv.Mixture(["ring", "screen-full"]), tmp_path / "last.png"
    shown = {"episodes": 4, "out": out, "scale": 0.25, "max_cycles": 6}
    exploiter = swarmenv.best_response("Endurance-v0", mix, max_cycles=6)
    beaten, plain = (show("Endurance-v0", mix, rival, **shown).results() for rival in (exploiter, "uniform"))
    assert beaten["value"] < plain["value"] - 0.02
    assert beaten["attacker"] in [text for text, _, _ in written] and " at 0x" not in str(beaten)

    command = [
        "watch",
        "FormationVaried-v0",
        "--exploit",
        "defender",
        "--out",
        out,
        "--json",
        "--scale",
        0.25,
    ]
    worst = swarmenv.evaluate("FormationVaried-v0", "ring", episodes=1).security.mean
    assert json.loads(cli(*command, "--defender", "ring")[1])["value"] == pytest.approx(worst, abs=1e-5)
    assert "give --defender" in cli(*command)[2]


def test_a_person_is_offered_the_legal_moves_and_an_episode_may_end_early(typed, registry):
    hooked.register()
    result = typed("4 4 3 1 q", "play", "OshiZumo-v0", "--opponent", "bid-0")
    game = result["games"][0]
    assert (game["rounds"], game["finished"]) == (2, False)
    game = typed("3 3 q", "play", "OshiZumo-v0", "--opponent", "bid-0")["games"][0]
    assert (game["rounds"], game["finished"], game["score"]) == (2, True, 1)
    match = Match("Goofspiel-v0", {"attacker": "uniform"})
    match.step(1)
    assert [key for key, _ in match.game.options.part("viewer").Play(match).move_keys()] == ["1", "3", "4"]


def test_a_subclass_is_shown_and_played_with_its_own_equilibrium(typed, registry):
    runpy.run_path(str(Path(__file__).parents[2] / "examples" / "breach.py"))
    match = Match("Breach-v0", {"attacker": "uniform"}, max_cycles=2)
    value, reading = match.env.solve().value, match.game.options.part("picture").Reading
    assert value < -0.05 and reading(match.env.scene()).equilibrium.value == pytest.approx(value)
    assert typed("1 1 q", "play", "Breach-v0", "--max-cycles", 2)["reference"] == pytest.approx(value)
