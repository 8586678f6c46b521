"""`watch` and `play`."""

import json
from itertools import combinations, pairwise
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from PIL import Image, ImageSequence

import swarmenv
from swarmenv import policies
from swarmenv.core.catalog import ENV_IDS
from swarmenv.formation.picture.reading import Reading
from swarmenv.render import draw
from swarmenv.viewer.match import Match
from swarmenv.viewer.watch import Watch


def episode(env_id, role, opponent, seed, moves, **options):
    """The rewards of some moves in the Gymnasium environment, and the environment."""
    env = gymnasium.make(f"swarmenv/{env_id}", role=role, opponent=opponent, **options)
    env.reset(seed=seed)
    return [env.step(move)[1] for move in moves], env.unwrapped


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_watch_plays_the_games_that_evaluate_scores(cli, tmp_path, env_id):
    # Where `evaluate` gives the exact expectation, a sample meets it only for pure moves.
    pairs = {
        "Mark": ("qre", "quick-search"),
        "Form": ("wedge", "best-response"),
        "Endu": ("wedge-full", "cloud"),
    }
    defender, attacker = pairs[env_id[:4]]
    players = ["--defender", defender, "--attacker", attacker]
    status, out, _ = cli(
        "watch", env_id, *players, "--seed", 5, "--episodes", 3, "--out", tmp_path / "a.png", "--json"
    )
    expected = swarmenv.evaluate(env_id, defender, attacker, episodes=3, seed=5)
    assert status == 0
    assert [game["seed"] for game in json.loads(out)["games"]] == [5, 6, 7]
    assert json.loads(out)["value"] == pytest.approx(expected.value.mean, abs=1e-5)


def test_a_png_is_the_last_frame_and_a_gif_eases_towards_it(cli, make, tmp_path):
    command = [
        "watch",
        "--defender",
        "wedge",
        "--attacker",
        "pincer",
        "--seed",
        17,
        "--episodes",
        1,
        "--scale",
        0.5,
    ]
    assert cli(*command, "--out", tmp_path / "a.png")[0] == 0
    assert cli(*command, "--out", tmp_path / "a.gif", "--speed", 2)[0] == 0
    env = make()
    field = np.s_[:360, :384]  # The show has the image that was acted on, and `draw` the present one.
    first = np.asarray(draw(env.scene(), scale=0.5), int)[field]
    env.step({"defender": 2, "attacker": 2})
    last = np.asarray(draw(env.scene(), scale=0.5), int)[field]
    with Image.open(tmp_path / "a.png") as still, Image.open(tmp_path / "a.gif") as gif:
        assert np.array_equal(np.asarray(still)[field], last)
        frames = [
            (np.asarray(f.convert("RGB"), int)[field], f.info["duration"])
            for f in ImageSequence.Iterator(gif)
        ]
    assert len(frames) > 4
    assert abs(frames[0][0] - first).mean() < 3 and abs(frames[-1][0] - last).mean() < 3
    assert (abs(frames[-1][0] - last) > 60).sum() < 10 < (abs(frames[2][0] - last) > 60).sum()
    assert sum(duration for _, duration in frames) == pytest.approx(1650, abs=20)


def test_easing_moves_agents_along_straight_lines():
    match = Match("Formation-v0", {"defender": "wedge", "attacker": "cloud"}, 17)
    match.step()
    scene, before, _ = match.transition
    start, end = Reading(before), Reading(scene)
    assert not np.allclose(start.attacker_xy, end.attacker_xy)
    assert np.allclose(Reading(scene, before, 0.5).attacker_xy, (start.attacker_xy + end.attacker_xy) / 2)


def test_watch_runs_pauses_steps_and_skips():
    show = Watch(Match("Markov-v0", {"defender": "uniform", "attacker": "uniform"}, 7), episodes=2)

    def after(*keys):
        for key in keys:
            show.press(key)
        show.tick(60)
        return show.match.seed, show.match.transition.scene.round

    assert [after(), after(), after("space"), after()] == [(7, 1), (7, 2), (7, 2), (7, 2)]
    assert [after("s"), after("n"), after("b"), after("space"), after("right")] == [
        (7, 3),
        (8, 0),
        (7, 0),
        (7, 1),
        (7, 2),
    ]
    after("n")
    assert not show.done
    after("n")
    assert show.done


def test_watch_takes_keys_from_its_window_and_ends_by_itself(typed):
    assert [game["seed"] for game in typed("s n n s q s s", "watch", "--seed", 3)["games"]] == [3, 5]
    assert len(typed("", "watch", "--episodes", 2, "--speed", 100)["games"]) == 2


@pytest.mark.parametrize(("role", "sign"), [("defender", 1), ("attacker", -1)])
def test_play_scores_formation_rounds_against_the_equilibrium(typed, role, sign):
    result = typed(
        "9 x 2 3 space [4] escape", "play", "FormationVaried-v0", "--role", role, "--opponent", "nash"
    )
    games = [episode("FormationVaried-v0", role, "nash", seed, [move]) for seed, move in enumerate((1, 3))]
    assert result["rounds"] == 2
    assert result["score"] == pytest.approx(np.mean([rewards for rewards, _ in games]))
    assert result["reference"] == pytest.approx(sign * np.mean([env.equilibrium().value for _, env in games]))


@pytest.mark.parametrize(("role", "opponent"), [("defender", "best-response"), ("attacker", "uniform")])
def test_play_scores_markov_games_against_the_best_fixed_policy(typed, role, opponent):
    options = ["--role", role, "--opponent", opponent, "--max-cycles", 4, "--seed", 9]
    result = typed("1 6 3 3 return 2 q", "play", "MarkovVaried-v0", *options)
    weights = 0.96 ** np.arange(4) / (0.96 ** np.arange(4)).sum()
    plans = [[0, 5, 2, 2], *([move] * 4 for move in range(6))]
    own, *held = (
        weights @ episode("MarkovVaried-v0", role, opponent, 9, plan, max_cycles=4)[0] for plan in plans
    )
    assert (result["score"], result["reference"]) == pytest.approx((own, max(held)))
    assert [game["finished"] for game in result["games"]] == [True, False]
    names = Match("Markov-v0", {}).game.moves[role]
    assert result["games"][0]["reference_policy"] == names[np.argmax(held)]


def test_play_sets_a_screen_with_the_arrows_unseen_by_the_opponent(typed):
    keys = "right " * 12 + "down " * 12 + "up return space"
    result = typed(
        keys, "play", "--defender-action", "screen", "--opponent", "best-response", "--episodes", 1
    )
    action = np.array([1.0, -0.8])
    rewards, _ = episode("Formation-v0", "defender", "best-response", 0, [action], defender_action="screen")
    assert result["score"] == pytest.approx(rewards[0])


@pytest.mark.parametrize("env_id", ["Formation-v0", "MarkovVaried-v0"])
@pytest.mark.parametrize("role", ["defender", "attacker"])
def test_play_works_against_every_baseline_and_shows_its_keys(written, env_id, role):
    other, game = policies.other_role(role), Match(env_id, {}, max_cycles=2).game
    extra = ["tuned-screen"] * (env_id == "Formation-v0" and other == "defender")
    for name in policies.baseline_names(game, other) + extra:
        show = game.options.part("viewer").Play(Match(env_id, {other: name}, max_cycles=2))
        for key in ("1", "4", "space", "2"):
            show.press(key)
        assert [game.rounds for game in show.scores.values()] == [2, 1]
    show.picture()
    footer = [(text, box) for text, box, whole in written if box.y > 720 and whole]
    shown = list(pairwise(text for text, _ in footer))
    assert all((str(index + 1), move) in shown for index, move in enumerate(game.moves[role]))
    assert ("against", name) in shown
    for (_, a), (_, b) in combinations(footer, 2):
        assert a.right < b.x or b.right < a.x or a.bottom < b.y or b.bottom < a.y


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("watch Chess-v0", "unknown environment"),
        ("watch --defender line", "unknown defender policy 'line'"),
        ("watch --out a.mp4", ".gif or .png"),
        ("watch --out a.gif --episodes 0", "episodes must be"),
        ("watch --out a.gif --episodes 5000", "too many"),
        ("watch --out a.gif --speed 0", "speed must be"),
        ("watch --out a.gif --background notes.jpg", "notes.jpg"),
        ("watch --background missing.jpg", "missing.jpg"),
        ("play --role referee", "unknown role"),
        ("play --seed -1", "seed must be"),
        ("play --scale 9", "scale must be"),
        ("play --background notes.jpg", "notes.jpg"),
    ],
)
def test_bad_arguments_get_one_line_and_leave_no_file(cli, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    Path("notes.jpg").write_text("not a picture")
    status, _, err = cli(*arguments.split())
    assert (status, err.count("\n")) == (1, 1) and message in err
    assert [path.name for path in tmp_path.iterdir()] == ["notes.jpg"]


def test_record_video(tmp_path):
    moviepy = pytest.importorskip("moviepy")
    env = gymnasium.make("swarmenv/Markov-v0", render_mode="rgb_array", max_cycles=3)
    env = gymnasium.wrappers.RecordVideo(env, str(tmp_path / "videos"))
    env.reset(seed=0)
    for move in range(3):
        env.step(move)
    last = env.unwrapped.render().astype(int)
    env.close()
    with moviepy.VideoFileClip(next((tmp_path / "videos").glob("*.mp4"))) as clip:
        frames = list(clip.iter_frames())
    assert len(frames) == 4 and abs(frames[-1] - last).mean() < 4


def test_the_readme_gif_is_animated_and_small():
    path = Path(__file__).parents[2] / "assets" / "demo.gif"
    with Image.open(path) as gif:
        assert gif.n_frames > 20 and path.stat().st_size < 2_000_000


def test_seeds_run_up_to_the_largest_of_64_bits(typed):
    result = typed("1 n 2 q", "play", "MarkovVaried-v0", "--seed", 2**64 - 2)
    assert [game["seed"] for game in result["games"]] == [2**64 - 2, 2**64 - 1]
