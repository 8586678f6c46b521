"""What the pictures and the text show, held against the environment's own read-outs."""

from itertools import combinations

import numpy as np
import pytest
from PIL import Image

from frames import shows
from swarmenv import batch
from swarmenv.core.catalog import ENV_IDS
from swarmenv.formation.picture import FIELD, overlay, regimes
from swarmenv.formation.picture.reading import Reading
from swarmenv.games import formation, markov
from swarmenv.render import draw
from swarmenv.render.drawing import theme
from swarmenv.render.drawing.canvas import Canvas
from swarmenv.render.panels import field
from swarmenv.render.panels.backgrounds import Background


def step(env, defender, attacker):
    _, rewards, _, _, infos = env.step({"defender": defender, "attacker": attacker})
    return rewards["defender"], infos["defender"]


def touch(a, b):
    return a.x < b.right and b.x < a.right and a.y < b.bottom and b.y < a.bottom


def projection(scene):
    return field.Field(Canvas(1280, 720), FIELD, Reading(scene), Background()).project


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_a_frame_depends_on_the_game_alone(make, env_id):
    env = make(env_id)
    first = env.render()
    assert (first.shape, first.dtype) == ((720, 1280, 3), np.uint8)
    kept = first.copy()
    first[:] = 0
    make(env_id, seed=3).render()
    assert np.array_equal(make(env_id).render(), kept)
    assert np.array_equal(np.asarray(draw(env.scene())), kept)
    step(env, 1, 2)
    assert not np.array_equal(env.render(), kept)


@pytest.mark.parametrize(
    ("env_id", "size"), [("Formation-v0", 6), ("FormationVaried-v0", 5), ("Formation-v0", 70)]
)
def test_formation_numbers_are_the_environments(make, written, env_id, size):
    env = make(env_id, n_defenders=size, n_attackers=size)
    reward, info = step(env, 2, 1)
    env.render()
    texts = [text for text, _, _ in written]
    text = make(env_id, render_mode="ansi", n_defenders=size, n_attackers=size)
    step(text, 2, 1)
    text = text.render()
    for caption, value in (
        ("payoff", reward),
        ("leakage", info["leakage"]),
        ("certificate", info["certificate"]),
    ):
        assert texts[[t.split()[-1] for t in texts].index(caption) + 1] == f"{value:.3f}"
        assert f"{caption} {value:.3f}" in text
    assert texts[texts.index("R_I") + 1] == f"{info['R_I']:.3f}"
    cells = [f"{value:.3f}" for value in env.payoff_matrix().ravel()]
    assert [t for t in texts if t[0] == "0" and len(t) == 5][4:] == cells
    assert f"[{reward:.3f}]" in text.splitlines()[6]
    assert f"equilibrium, value {env.equilibrium().value:.3f}" in texts
    assert f"hotspot {env.hotspot().score:.2f}" in texts
    assert text.isascii()


def test_each_link_goes_to_the_defender_that_intercepts_best(make, written):
    env = make("FormationVaried-v0", n_defenders=7, n_attackers=5)
    env.render()
    state = env.scene().state
    defender_xy, attacker_xy, asset = (xy[0] for xy in env.game.positions(state))
    alone = np.array(
        [
            formation.outcome(
                state.defenders[0, [i]], state.attackers[0], defender_xy[[i]], attacker_xy, asset
            )[2]
            for i in range(7)
        ]
    )
    distance = np.linalg.norm(defender_xy[alone.argmax(0)] - attacker_xy, axis=1)
    expected = [f"d={d:.2f}  I={score:.2f}" for d, score in zip(distance, alone.max(0), strict=True)]
    assert sorted(text for text, _, _ in written if text.startswith("d=")) == sorted(expected)


def test_thinning_keeps_the_weakest_link():
    interception = np.random.default_rng(0).random(32)
    chosen = overlay.linked(interception)
    assert len(set(chosen)) == overlay.MAX_LINKS
    assert chosen[0] == interception.argmin()
    assert np.diff(sorted(chosen)).max() <= 2 * 32 / overlay.MAX_LINKS


def test_agents_stand_where_the_rules_put_them_and_differ_in_shape(make):
    env = make()
    step(env, 1, 0)
    frame, project = env.render(), projection(env.scene())
    sides = zip(
        env.game.positions(env.scene().state), (theme.DEFENDER, theme.ATTACKER), (1, -1), strict=False
    )
    for xy, colour, base in sides:
        painted = (frame == colour).all(-1)
        for x, y in project(xy[0]).round().astype(int):
            assert painted[y, x]
            assert (
                painted[y + 5 * base, x - 12 : x + 12].sum()
                > 1.5 * painted[y - 5 * base, x - 12 : x + 12].sum()
            )


def test_the_heat_map_is_strongest_at_the_hotspot(make):
    env = make("FormationVaried-v0", background=Image.new("RGB", (8, 8)))
    step(env, 0, 1)  # A column has a single peak.
    plain, tinted = (np.asarray(draw(env.scene(), heatmap=on), int) for on in (False, True))
    gain = (tinted - plain)[:670, :, 0]  # Without the key, which changes too.
    rows, columns = np.nonzero(gain == gain.max())
    assert gain.max() > 50
    assert np.hypot(*(projection(env.scene())(env.hotspot().xy) - (columns.mean(), rows.mean()))) < 25


@pytest.mark.parametrize(
    ("env_id", "options"),
    [
        ("Formation-v0", {}),
        ("FormationVaried-v0", {}),
        ("MarkovVaried-v0", {"obs_mode": "raster", "clock": True}),
        ("Endurance-v0", {}),
    ],
)
def test_a_frame_shows_each_channel_of_the_observation(make, tiles, env_id, options):
    env = make(env_id, resolution=21, **options)
    env.render()
    assert shows(tiles, env.observe()["defender"])


@pytest.mark.parametrize("env_id", ["Formation-v0", "Markov-v0", "Endurance-v0"])
def test_the_field_alone_keeps_the_shape_of_the_users_frame(make, written, tmp_path, env_id):
    frame = Image.new("RGB", (400, 200), "white")
    frame.paste("red", (0, 0, 20, 200))
    frame.save(tmp_path / "frame.png")
    env = make(env_id)
    reward, _ = step(env, 1, 0)
    picture = np.asarray(draw(env.scene(), tmp_path / "frame.png", field_only=True), int)
    red = np.flatnonzero(picture[:, 20, 0] - picture[:, 20, 1] > 100)
    assert (picture.shape[1], len(red)) == (720, 360)
    texts = [text for text, _, whole in written if whole]
    assert "Payoff matrix" not in texts and any(
        text.endswith((f"{reward:.3f}", f"{reward:.4f}")) for text in texts
    )


def test_a_played_screen_gets_a_row_of_its_own(make):
    env = make("FormationVaried-v0", render_mode="ansi", defender_action="screen")
    reward, _ = step(env, np.array([1.0, -1.0]), 3)
    lines = env.render().splitlines()
    assert lines[1].startswith("screen (offset 0.25, span 0.34) vs cloud")
    assert lines[8].startswith("own screen") and lines[8].endswith(f"[{reward:.3f}]")


@pytest.mark.parametrize(("env_id", "sizes"), [("Formation-v0", (6, 6)), ("FormationVaried-v0", (3, 60))])
def test_each_regime_holds_a_third_of_fresh_random_pairs(env_id, sizes):
    game = batch.open_game(env_id, n_defenders=sizes[0], n_attackers=sizes[1])
    moves = np.random.default_rng(0).integers(4, size=(2, 3000))
    _, payoffs, _ = game.step(game.scenarios(range(10**6, 10**6 + 3000)), *moves)
    thirds = np.searchsorted(regimes.terciles(game.options), payoffs)
    assert np.bincount(thirds) / 3000 == pytest.approx([1 / 3] * 3, abs=0.05)
    names = [
        regimes.REGIMES[regimes.regime(game.options, u)]
        for u in np.quantile(payoffs, (0.1, 0.5, 0.9)).tolist()
    ]
    assert names == ["attacker-leaks", "contested", "defender-holds"]


@pytest.mark.parametrize("env_id", ["Markov-v0", "MarkovVaried-v0"])
def test_markov_numbers_are_the_environments(make, written, env_id):
    env = make(env_id)
    rewards = [step(env, t, 5 - t)[0] for t in range(5)]
    env.render()
    texts = [text for text, _, _ in written]
    weights = 0.96 ** np.arange(5)
    assert texts[texts.index("running value") + 1] == f"{weights @ rewards / weights.sum():.3f}"
    assert texts[texts.index("last policy") + 1] == "posterior-field"
    assert texts[texts.index("last mode") + 1] == "surge"
    gauges = texts[texts.index("State") :]
    for name, value in zip(markov.STATE_NAMES, env.state()[:11], strict=True):
        assert gauges[gauges.index(name) + 1] == f"{value:.3f}"


def test_a_restored_markov_game_is_drawn_without_its_history(make):
    env = make("Markov-v0", render_mode="ansi")
    step(env, 0, 0)
    env.set_state(env.get_state())
    assert "running value -" in env.render()
    assert draw(env.scene()).size == (1280, 720)


@pytest.mark.parametrize(
    ("env_id", "options"),
    [
        ("Formation-v0", {}),
        ("Formation-v0", {"n_defenders": 1, "n_attackers": 1, "obs_mode": "state", "resolution": 16}),
        ("Formation-v0", {"n_defenders": 32, "n_attackers": 32, "obs_mode": "both"}),
        ("FormationVaried-v0", {}),
        ("FormationVaried-v0", {"n_defenders": 2, "n_attackers": 1024, "defender_action": "screen"}),
        ("FormationVaried-v0", {"obs_mode": "matchups"}),
        ("MarkovVaried-v0", {"n_defenders": 1024, "n_attackers": 1024}),
        ("Endurance-v0", {}),
        ("Endurance-v0", {"n_defenders": 1, "n_attackers": 1, "max_cycles": 1}),
        ("Endurance-v0", {"n_defenders": 32, "n_attackers": 32, "max_cycles": 64}),
    ],
)
def test_no_text_overlaps_covers_an_agent_or_is_cut_off(make, written, env_id, options):
    for seed in range(6):
        env = make(env_id, seed, **options)
        step(env, np.zeros(2) if "defender_action" in options else seed % 4, (seed + seed // 4) % 4)
        written.clear()
        env.render()
        for text, box, whole in written:
            assert whole and 0 <= box.x < box.right <= 1280 and 0 <= box.y < box.bottom <= 720, text
        assert [(a[0], b[0]) for a, b in combinations(written, 2) if touch(a[1], b[1])] == []
        if "Formation" in env_id:
            xy = projection(env.scene())(np.concatenate(env.game.positions(env.scene().state)[:2], 1)[0])
            labels = [box.grown(5) for text, box, _ in written if text.startswith("d=")]
            assert 1 <= len(labels) <= overlay.MAX_LABELS
            assert not any(((xy > box[:2]) & (xy < (box.right, box.bottom))).all(1).any() for box in labels)


def test_a_batch_renders_any_row(make):
    envs = batch.make("Markov-v0", 3, "cpu", dtype="float64", render_mode="rgb_array")
    envs.reset(seed=10)
    envs.step({"defender": np.arange(3), "attacker": np.arange(3) + 1})
    env = make("Markov-v0", 12)
    step(env, 2, 3)
    assert np.array_equal(envs.render(2), env.render())


def test_scale(make):
    scene = make().scene()
    assert draw(scene, scale=1.5).size == (1920, 1080)
    with pytest.raises(ValueError, match="scale must be"):
        draw(scene, scale=0)


@pytest.mark.parametrize("env_id", ["FormationVaried-v0", "MarkovVaried-v0", "Endurance-v0"])
def test_a_scene_follows_the_options_of_its_reset(make, env_id):
    seed, switched = 2**64 - 1, make(env_id)
    switched.render()
    switched.reset(seed=seed, options={"sketch": "uavswarm"})
    assert np.array_equal(switched.render(), make(env_id, seed, sketch="uavswarm").render())
    own = make(env_id, seed, "ansi")
    drawn = own.render()
    own.reset(seed=seed, options={"defenders": np.full((6, 5), 0.9)})
    assert f"seed {seed}," in drawn and own.render() != drawn
