import itertools
import json

import gymnasium
import numpy as np
import pytest
import torch
from scipy import stats
from stable_baselines3 import DQN, PPO

from support import IDS, close, lp_value
from swarmenv import batch, evaluate, formation_v0, markov_v0, policies, solvers
from swarmenv.batch.sb3 import VecEnv
from swarmenv.markov.solving import backward_induction

MIX = np.array([0.1, 0.2, 0.3, 0.4])


def mixed(seen):
    return np.tile(MIX, (len(seen), 1))


@pytest.mark.parametrize("role", ["defender", "attacker"])
def test_formation_scores_match_single_games_and_scipy(role):
    env, rows = formation_v0.parallel_env(preset="varied"), []
    for seed in range(40, 60):
        env.reset(seed=seed)
        U = env.payoff_matrix() if role == "defender" else -env.payoff_matrix().T
        security = (MIX @ U).min()
        rows.append([(MIX @ U).mean(), security, lp_value(U) - security, U.mean(1).max() - security])
    found = evaluate("FormationVaried-v0", mixed, role=role, episodes=20, seed=40)
    scores = found.value, found.security, found.exploitability, found.nash_conv
    for score, values in zip(scores, np.transpose(rows), strict=True):
        half = stats.t.ppf(0.975, 19) * stats.sem(values)
        close(score, (values.mean(), values.mean() - half, values.mean() + half), 1e-6)


def test_markov_scores_match_single_games_and_the_rollout_kernel():
    env, values, finals = gymnasium.make("swarmenv/Markov-v0"), [], []
    for seed in range(10):
        env.reset(seed=seed)
        steps = [env.step(3) for _ in range(24)]
        values.append(np.average([step[1] for step in steps], weights=0.96 ** np.arange(24)))
        finals.append(steps[-1][0])
    found, game = evaluate("Markov-v0", "pattern-fusion", episodes=10, solved=0), batch.open_game("Markov-v0")
    close(found.value.mean, np.mean(values), 1e-6)
    close(list(found.final_state.values()), np.mean(finals, 0), 1e-6)
    close(game.rollout(game.scenarios(range(10)), 3, 24).value, values, 1e-6)
    assert found.survival.mean == 1


@pytest.mark.parametrize("env_id", IDS)
def test_results_depend_on_neither_chunk_nor_backend(env_id):
    runs = [{}, {"chunk": 7}, {"fused": False}]
    first, *others = (
        evaluate(
            env_id, "paced" if env_id == "Endurance-v0" else "qre", episodes=30, max_cycles=3, solved=0, **run
        ).value
        for run in runs
    )
    for other in others:
        close(other, first, 1e-6)


def test_informed_formation_baselines():
    def score(policy, opponent="uniform", **options):
        return evaluate("FormationVaried-v0", policy, opponent, episodes=200, **options)

    nash, weights, uniform = score("nash"), score("mw"), score("uniform")
    assert nash.exploitability.high < 1e-6 < weights.exploitability.mean < solvers.envelope()
    assert (nash.sees_matrix, uniform.sees_matrix) == (True, False)
    close(score("uniform", "best-response").value, uniform.security, 1e-6)
    close(score("qre:0").value, uniform.value, 1e-6)
    assert score("qre:10").exploitability.mean > score("qre:200").exploitability.mean
    assert score("best-response").value.mean > nash.value.mean
    close(score("tuned-screen", "best-response").value, score("tuned-screen").security, 1e-6)
    close(score("screen", defender_action="screen").value, score("screen").value, 1e-6)


@pytest.mark.parametrize("role", ["defender", "attacker"])
def test_the_search_bound_lies_between_the_true_worst_case_and_every_constant_reply(role):
    other, sign = policies.other_role(role), 1 if role == "defender" else -1
    env = markov_v0.parallel_env(preset="varied", max_cycles=3)
    held, worst, constant = env.game.moves[role][2], [], []
    for seed in range(4):
        values = {}
        for plan in itertools.product(range(6), repeat=3):
            env.reset(seed=seed)
            rewards = [env.step({role: 2, other: move})[1]["defender"] for move in plan]
            values[plan] = sign * np.average(rewards, weights=0.96 ** np.arange(3))
        worst.append(min(values.values()))
        constant.append(min(values[(move,) * 3] for move in range(6)))
    found = evaluate("MarkovVaried-v0", held, role=role, episodes=4, max_cycles=3, search=True, solved=0)
    assert np.mean(worst) - 1e-6 <= found.security.mean <= np.mean(constant) + 1e-6


def test_minimax_secures_the_value_of_the_short_game():
    game = batch.open_game("MarkovVaried-v0")
    state = game.scenarios(range(50))
    value = backward_induction(state.coordinates, *game.tables(state), 2).value.mean()
    found = evaluate("MarkovVaried-v0", "minimax", "minimax", episodes=50, max_cycles=2, search=True)
    close((found.value.mean, found.security.mean), (value, value), 2e-4)


def test_modules_and_sb3_models_are_scored_by_their_probabilities():
    options = {"obs_mode": "state", "episodes": 16}
    model = PPO("MlpPolicy", VecEnv("Formation-v0", obs_mode="state"), seed=0, device="cpu")
    layer = torch.nn.Linear(166, 4)
    with torch.no_grad():
        for each in (layer, model.policy.action_net):
            each.weight.zero_(), each.bias.copy_(torch.tensor(MIX).log())
    expected = evaluate("Formation-v0", mixed, **options).exploitability
    for policy in (model, torch.nn.Sequential(layer, torch.nn.Softmax(1))):
        close(evaluate("Formation-v0", policy, **options).exploitability, expected, 1e-6)
    assert evaluate("Formation-v0", model, episodes=2).options["obs_mode"] == "state"
    greedy = DQN("MlpPolicy", VecEnv("Markov-v0"), buffer_size=10, seed=0, device="cpu")
    assert 0.3 < evaluate("Markov-v0", greedy, episodes=4, solved=0).value.mean < 0.45


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        ("circle", "choose from uniform, ring, screen"),
        ("qre:hard", "strength must be a number"),
        ("no_such_module:policy", "cannot import"),
        ("json:policy", "cannot find"),
        (lambda seen: np.zeros(len(seen)), r"shape \(4, 4\), not \(4,\)"),
        (lambda seen: 2 * mixed(seen), "sum to 1"),
        (lambda seen: np.nan * mixed(seen), "nan"),
        (lambda seen: "ring", "must return probabilities"),
    ],
)
def test_bad_policies(policy, message):
    with pytest.raises(ValueError, match=message):
        evaluate("Formation-v0", policy, episodes=4)


def test_command_prints_the_baselines_of_both_games(cli):
    status, out, _ = cli("evaluate", "--episodes", 16, "--solved", 0)
    assert status == 0
    for text in (
        "Formation-v0, attacker",
        "Markov-v0, defender",
        "tuned-screen *",
        "budget-adaptive",
        "survival",
    ):
        assert text in out


def test_command_takes_a_users_policy_and_a_sketch_file(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "my_policy.py").write_text("def act(seen):\n    return [[0, 1, 0, 0]] * len(seen)\n")
    batch.open_game("Markov-v0", sketch="uavswarm").options.sketch.save("own.sketch")
    out = cli("evaluate", "Formation-v0", "--policy", "my_policy:act", "--sketch", "own.sketch", "--json")[1]
    expected = evaluate("Formation-v0", "screen", sketch="uavswarm").to_dict() | {"policy": "my_policy:act"}
    close(json.loads(out)[0]["value"], expected["value"], 1e-7)
    assert json.loads(out)[0]["policy"] == "my_policy:act"


def test_command_reports_bad_input_in_one_line(cli):
    status, out, err = cli("evaluate", "--policy", "circle")
    assert (status, out, err.count("\n")) == (1, "", 1)
