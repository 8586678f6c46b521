"""Mixtures and best responses, against a plain walk of every history and against OpenSpiel."""

import copy
import pickle
import runpy
from functools import partial
from pathlib import Path

import gymnasium
import numpy as np
import pytest

from support import close, sized_variant
from swarmenv import Mixture, batch, best_response, evaluate, policies
from swarmenv.batch.sb3 import VecEnv
from swarmenv.core.game import map_state
from swarmenv.evaluation import enclosure
from swarmenv.markov import scores as markov

SMALL = {"variant": sized_variant(2, 3), "obs_mode": "state"}
WEIGHTS = np.array([0.5, 0.3, 0.2])
ROLES = ["defender", "attacker"]


def wavy(seed, sharpness, moves, seen):
    logits = sharpness * np.sin(seen @ np.random.default_rng(seed).normal(0, 9, (seen.shape[1], moves)))
    odds = np.exp(logits - logits.max(1, keepdims=True))
    return odds / odds.sum(1, keepdims=True)


def population(game, role, sharpness=1.5):
    return [partial(wavy, seed, sharpness, len(game.moves[role])) for seed in range(3)]


def walked(game, role, members, weights, seeds):
    """Each scenario's worst case and value against uniform play, through the game's own `step` and `observe`."""
    sign, rounds = 1 if role == "defender" else -1, game.options.max_cycles
    shape = len(game.moves[role]), len(game.moves[policies.other_role(role)])
    start = game.scenarios(seeds)
    units = np.stack([game.value(start, np.tile(one, (len(seeds), 1))) for one in np.eye(rounds)], -1)

    def rest(state, scenario, reach, t):
        seen = game.observe(state)
        reach = reach[:, None] * np.stack([member(seen) for member in members], -1)
        row, own, reply = np.indices((len(seen), *shape)).reshape(3, -1)
        following, reward, _ = game.step(map_state(lambda x: x[row], state), *(own, reply)[::sign])
        total = np.tile(sign * units[scenario[row], t] * reward * reach[row, own].sum(-1), (2, 1))
        if t + 1 < rounds:
            total += rest(following, scenario[row], reach[row, own], t + 1)
        by_reply = total.reshape(2, -1, *shape).sum(2)
        return np.stack([by_reply[0].min(-1), by_reply[1].mean(-1)])

    return rest(start, np.arange(len(seeds)), np.tile(weights, (len(seeds), 1)), 0)


@pytest.mark.parametrize("role", ROLES)
@pytest.mark.parametrize(
    ("env_id", "rounds"),
    [("FormationVaried-v0", 1), ("FormationVaried-v0", 3), ("Endurance-v0", 4), ("MarkovVaried-v0", 4)],
)
def test_the_figures_enclose_those_of_the_whole_tree(monkeypatch, env_id, rounds, role):
    monkeypatch.setattr(enclosure, "EFFORTS", ((1024, 0.0),))
    options = {"max_cycles": rounds, **SMALL}
    game, run = (
        batch.open_game(env_id, **options),
        {"role": role, "episodes": 2, "per_scenario": True, **options},
    )
    members = population(game, role)
    alone = evaluate(env_id, members[0], **run)
    assert alone.method == "exact" and alone.exploitability_bound == alone.exploitability
    close(alone.scenarios["security"], walked(game, role, members[:1], [1.0], range(2))[0], 1e-6)

    found = evaluate(env_id, Mixture(members, WEIGHTS), **run)
    (security, value), rows = walked(game, role, members, WEIGHTS, range(2)), found.scenarios
    true = rows["security"] + rows["exploitability"] - security
    assert (rows["exploitability"] - 1e-6 <= true).all()
    close(rows["exploitability_bound"], true, 1e-6)  # The floor's tree holds all of so short a game.
    close(rows["exploitability"], true, 1e-6 if found.method == "exact" else 1e-3)
    assert (found.method == "exact") == (rounds == 1 or env_id == "MarkovVaried-v0")
    if env_id != "MarkovVaried-v0":
        close(rows["value"], value, 1e-6)


@pytest.mark.slow
def test_a_part_of_the_tree_still_gives_a_bound(monkeypatch):
    options = {"max_cycles": 4, **SMALL}
    game = batch.open_game("Endurance-v0", **options)
    members, gaps = population(game, "defender"), []
    security = walked(game, "defender", members, WEIGHTS, range(3))[0]
    for efforts in ((), ((2, 0.0),)):
        monkeypatch.setattr(enclosure, "EFFORTS", efforts)
        rows = evaluate(
            "Endurance-v0", Mixture(members, WEIGHTS), episodes=3, per_scenario=True, **options
        ).scenarios
        gaps.append(security - (rows["security"] + rows["exploitability"] - rows["exploitability_bound"]))
    assert (gaps[0] >= gaps[1]).all() and (gaps[1] > -1e-7).all() and gaps[0].sum() > gaps[1].sum() > 1e-6


def test_sampled_histories_leave_no_bias(monkeypatch):
    options = {"max_cycles": 6, "episodes": 24, **SMALL}
    mix = Mixture(population(batch.open_game("Endurance-v0", **SMALL), "defender"), WEIGHTS)
    monkeypatch.setattr(enclosure, "EFFORTS", ())
    found = []
    for paths in (2048, 6):
        monkeypatch.setattr(enclosure, "PATHS", paths)
        result = evaluate("Endurance-v0", mix, **options)
        found.append(result.exploitability_bound.mean - result.exploitability.mean)
    assert found[0] > 1e-3 and found[1] != found[0] and found[1] == pytest.approx(found[0], rel=0.1)


def test_openspiel_finds_a_worst_case_between_the_two():
    pyspiel = pytest.importorskip("pyspiel")
    from swarmenv import openspiel

    options = {"variant": sized_variant(2, 2), "obs_mode": "state", "max_cycles": 3}
    game = openspiel.load("Endurance-v0", seed=1, **options)
    turns, members, table = pyspiel.convert_to_turn_based(game), population(game.rules, "defender"), {}

    def fill(ours, theirs, belief):
        if ours.is_terminal():
            return
        joint = belief[:, None] * np.concatenate([member(ours.observation()[None]) for member in members])
        table[theirs.information_state_string()] = list(enumerate(joint.sum(0) / joint.sum()))
        for defence, attack in np.ndindex(4, 4):
            (following := ours.clone()).apply_actions([defence, attack])
            fill(following, theirs.child(defence).child(attack), joint[:, defence])

    fill(game.new_initial_state(), turns.new_initial_state(), WEIGHTS)
    security = -pyspiel.TabularBestResponse(turns, 1, table).value_from_state(turns.new_initial_state())
    found = evaluate("Endurance-v0", Mixture(members, WEIGHTS), episodes=1, seed=1, **options)
    true = found.security.mean + found.exploitability.mean - security
    assert found.exploitability.mean - 1e-6 <= true <= found.exploitability_bound.mean + 1e-6


def test_at_24_rounds_the_two_are_close_and_averaging_is_wrong():
    moves = batch.open_game("Endurance-v0").moves["defender"]
    held, averaged = (evaluate("Endurance-v0", x, episodes=4) for x in (Mixture(moves), "uniform"))
    assert held.exploitability.mean > averaged.exploitability.mean + 0.02
    alike = Mixture(
        ["minimax", "ranked", "paced", *population(batch.open_game("Endurance-v0"), "defender", 0.5)]
    )
    rows = evaluate("Endurance-v0", alike, episodes=2, obs_mode="state", per_scenario=True).scenarios
    gap = rows["exploitability_bound"] - rows["exploitability"]
    assert (gap >= 0).all() and (gap < 0.005).all()


def test_confident_members_give_finite_figures_and_a_crowd_is_held_to_its_memory():
    members = population(batch.open_game("Endurance-v0"), "defender", 60)
    run = {"episodes": 2, "obs_mode": "state"}
    found = evaluate("Endurance-v0", Mixture(members), **run)
    assert 0 < found.exploitability.mean <= found.exploitability_bound.mean < 1
    with pytest.raises(ValueError, match=r"300 members needs about \d+ MB"):
        evaluate("Endurance-v0", Mixture([partial(wavy, n, 1, 8) for n in range(300)]), memory="16MB", **run)


def test_nash_conv_is_a_lower_bound_where_a_side_has_memory():
    run = {"episodes": 2, "max_cycles": 4}
    attack = best_response("Endurance-v0", Mixture(["paced", "ring"]), **run)
    found = evaluate("Endurance-v0", "ranked", attack, **run)
    assert (found.method, found.opponent_method) == (
        "exact",
        "lower bound",
    ) and "nash_conv, at least" in repr(found)
    assert found.nash_conv.mean > found.exploitability.mean


@pytest.mark.parametrize("env_id", ["Endurance-v0", "Markov-v0"])
def test_the_name_best_response_attains_the_security(env_id):
    game, run = batch.open_game(env_id), {"episodes": 2, "max_cycles": 6, "obs_mode": "state"}
    for policy in (population(game, "defender", 1e9)[0], Mixture(game.moves["defender"][:2])):
        found = evaluate(env_id, policy, "best-response", **run)
        close(found.value.mean, found.security.mean, 2e-5)


def test_the_fitted_figures_of_a_markov_mixture_are_near_the_tree(monkeypatch):
    options = {"max_cycles": 4, **SMALL}
    game = batch.open_game("MarkovVaried-v0", **options)
    members = population(game, "defender", 4)
    monkeypatch.setattr(markov, "MAX_ROUNDS", 0)
    found = evaluate("MarkovVaried-v0", Mixture(members, WEIGHTS), episodes=2, **options)
    assert (found.method, found.exploitability_bound) == (
        "fitted",
        None,
    ) and "exploitability, at least" in repr(found)
    close(found.security.mean, walked(game, "defender", members, WEIGHTS, range(2))[0].mean(), 5e-4)


def test_a_mixture_of_screens():
    run = {"episodes": 8, "per_scenario": True, "defender_action": "screen"}
    mix = Mixture(["screen", "tuned-screen"], [1, 3])
    found, fixed, tuned = (evaluate("Formation-v0", x, **run).scenarios for x in (mix, *mix.members))
    close(found["value"], (fixed["value"] + 3 * tuned["value"]) / 4, 1e-6)
    answered = evaluate("Formation-v0", mix, best_response("Formation-v0", mix), **run)
    close(answered.scenarios["value"], found["security"], 1e-6)


def test_a_responder_does_not_see_the_screen_that_uniform_draws():
    game = batch.open_game("FormationVaried-v0", defender_action="screen")
    state = map_state(lambda x: x.repeat(4096, 0), game.scenarios([5]))
    screens = (np.indices((64, 64)).reshape(2, -1).T / 32 + 1 / 64 - 1).astype(np.float32)
    faced = [game.step(state, screens, np.full(4096, attack))[1].mean() for attack in range(4)]
    found = evaluate("FormationVaried-v0", "uniform", episodes=1, seed=5, defender_action="screen")
    close(found.security.mean, min(faced), 1e-4)


def attacks(env, seed, rounds):
    """The opponent's moves in a Gymnasium environment."""
    env.reset(seed=seed)
    return [(env.step(0), env.unwrapped.get_state().state.mode.item())[1] for _ in range(rounds)]


def test_every_face_draws_the_same_member_for_a_whole_episode():
    third = lambda seen: np.eye(6)[[2] * len(seen)]  # noqa: E731
    names = batch.open_game("Markov-v0").moves["attacker"]
    options = {"opponent": Mixture([Mixture(names[:2]), third, names[5]], [2, 6, 0]), "max_cycles": 3}
    single = gymnasium.make("swarmenv/Markov-v0", **options)
    drawn = np.array([attacks(single, seed, 3) for seed in range(160)])
    assert (drawn == drawn[:, :1]).all()
    close(np.bincount(drawn[:, 0]) / 160, [0.125, 0.125, 0.75], 0.08)

    vector, theirs = (
        gymnasium.make_vec("swarmenv/Markov-v0", 160, **options),
        VecEnv("Markov-v0", 160, **options),
    )
    vector.reset(seed=0), theirs.seed(0), theirs.reset()
    rewards = vector.step(np.zeros(160, int))[1]
    assert (vector.unwrapped.batch.get_state().state.mode == drawn[:, 0]).all()
    close(theirs.step(np.zeros(160, int))[1], rewards, 1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([],), "at least one"),
        (("ring",), "list of policies"),
        ((["ring"], [1, 2]), "1 finite"),
        ((["ring", "screen"], [1, -1]), "none negative"),
        ((["ring", "screen"], [1, np.nan]), "finite"),
        ((["ring"], [0]), "all be zero"),
        ((["ring", "circle"],), "unknown defender policy 'circle'"),
    ],
)
def test_bad_mixtures(arguments, message):
    with pytest.raises(ValueError, match=message):
        evaluate("Formation-v0", Mixture(*arguments), episodes=1)


def expected_value(env, role, members, weights, seed):
    """The exact value against the environment's opponent, by playing every line of the members' own moves."""

    def rest(env, seen, reach, rewards):
        total, reach = 0.0, reach * np.concatenate([member(seen[None]) for member in members]).T
        for move, chances in enumerate(reach):
            twin = pickle.loads(pickle.dumps(env)) if (move, len(rewards)) == (0, 1) else copy.deepcopy(env)
            following, reward, over, _, _ = twin.step(move)
            if over:
                total += chances.sum() * env.game.value(start, np.array([[*rewards, reward]]))[0]
            else:
                total += rest(twin, following, chances, [*rewards, reward])
        return total

    seen, start = env.reset(seed=seed)[0], env.get_state().state
    return rest(env, seen, np.array(weights), [])


@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize(
    ("env_id", "role"),
    [
        ("Endurance-v0", "defender"),
        *(pytest.param(x, "attacker", marks=pytest.mark.slow) for x in ("FormationVaried-v0", "Markov-v0")),
    ],
)
def test_a_response_attains_the_security_as_a_pickled_opponent(env_id, role, count):
    options = {"max_cycles": 3, **SMALL}
    members, weights = population(batch.open_game(env_id, **options), role)[:count], WEIGHTS[:count]
    mix = Mixture(members, weights)
    exploiter = best_response(env_id, mix, role=role, episodes=1, **options)
    env = gymnasium.make(f"swarmenv/{env_id}", role=role, opponent=exploiter, **options).unwrapped
    found = evaluate(env_id, mix, role=role, episodes=1, seed=77, **options)
    close(expected_value(env, role, members, mix.weights, 77), found.security.mean, 1e-6)


@pytest.mark.parametrize("env_id", ["FormationVaried-v0", "Endurance-v0"])
def test_a_response_is_scored_like_any_policy(env_id):
    policy = population(batch.open_game(env_id), "defender")[0]
    exploiter, run = best_response(env_id, policy, obs_mode="state", episodes=1), {"episodes": 3, "solved": 2}
    ours = evaluate(env_id, policy, exploiter, obs_mode="state", **run)
    theirs = evaluate(env_id, exploiter, policy, role="attacker", **run)
    close(ours.value.mean, evaluate(env_id, policy, obs_mode="state", episodes=3).security.mean, 1e-6)
    close((theirs.value.mean, theirs.nash_conv.mean), (-ours.value.mean, ours.nash_conv.mean), 1e-6)
    assert (theirs.method, theirs.sees_matrix) == ("exact", True)
    with pytest.raises(ValueError, match="plays the attacker"):
        evaluate(env_id, exploiter, role="defender")


def test_a_markov_response_attains_the_fitted_security():
    policy, options = partial(wavy, 0, 1e9, 6), {"episodes": 2, "max_cycles": 7}
    found = evaluate(
        "MarkovVaried-v0", policy, best_response("MarkovVaried-v0", policy, episodes=1), **options
    )
    close(found.value.mean, found.security.mean, 1e-6)


def test_a_response_keeps_its_view_and_follows_resets_snapshots_and_edits():
    policy = partial(wavy, 0, 2, 8)
    options = {
        "opponent": best_response("Endurance-v0", policy, obs_mode="state", episodes=1),
        "max_cycles": 6,
    }
    options |= {"resolution": 16}
    single, vector = (
        gymnasium.make("swarmenv/Endurance-v0", **options),
        gymnasium.make_vec("swarmenv/Endurance-v0", 3, **options),
    )

    def rewards(seed, rounds):
        single.reset(seed=seed)
        return [single.step(5)[1] for _ in range(rounds)]

    vector.reset(seed=0)
    early = [vector.step([5] * 3)[1] for _ in range(2)]
    vector.reset(seed=[None, 9, None], options={"reset_mask": np.array([False, True, False])})
    found = np.array(early + [vector.step([5] * 3)[1] for _ in range(3)])
    close(found[:, 2], rewards(2, 5), 1e-5)
    close(found[2:, 1], rewards(9, 3), 1e-5)

    snapshot = single.unwrapped.get_state()
    spent = snapshot._replace(state=snapshot.state._replace(stocks=np.array([[3, 3]])))
    single.unwrapped.set_state(spent)
    fresh = gymnasium.make("swarmenv/Endurance-v0", **options).unwrapped
    fresh.set_state(spent)
    assert [single.step(5)[1] for _ in range(3)] == [fresh.step(5)[1] for _ in range(3)]

    before = rewards(2, 6)
    policy.__setstate__((wavy, (1, 9, 8), {}, {}))  # As if a network had been trained.
    assert rewards(2, 6) != before


def test_the_psro_examples_curve_falls(monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", ["psro.py", "--iterations", "6", "--episodes", "64"])
    runpy.run_path(str(Path(__file__).parents[2] / "examples" / "psro.py"), run_name="__main__")
    gaps = [float(line.split()[1]) for line in capsys.readouterr().out.splitlines()[1:]]
    assert len(gaps) == 6 and gaps[-1] < gaps[0] / 2


def test_what_cannot_be_answered():
    with pytest.raises(ValueError, match="no fixed policy"):
        best_response("Endurance-v0", "best-response")
    with pytest.raises(ValueError, match="chooses among formations"):
        best_response("Formation-v0", role="attacker", defender_action="screen")
    with pytest.raises(ValueError, match="made for Markov-v0"):
        evaluate("Formation-v0", "uniform", best_response("Markov-v0"))
