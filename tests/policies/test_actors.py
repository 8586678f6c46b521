"""TorchRL's and BenchMARL's actors are scored as they play in the TorchRL environment."""

import pytest
import torch
from tensordict.nn import InteractionType, TensorDictModule, TensorDictSequential, set_interaction_type
from torchrl.modules import EGreedyModule, MultiAgentMLP, OneHotCategorical, ProbabilisticActor, QValueModule

from support import close
from swarmenv import evaluate
from swarmenv.batch.torchrl import Env
from swarmenv.games import markov

ID, ROWS, ROUNDS = "MarkovVaried-v0", 5, 3
RUN = {"episodes": ROWS, "max_cycles": ROUNDS, "solved": 0}


def logits(side, gain=1e6):
    network = MultiAgentMLP(77, 6, 1, centralized=False, share_params=True, depth=1)
    sharpened = TensorDictModule(lambda x: gain * x, [(side, "logits")], [(side, "logits")])
    return TensorDictSequential(
        TensorDictModule(network, [(side, "observation")], [(side, "logits")]), sharpened
    )


def drawing(side, module):
    keys = {"in_keys": {"logits": (side, "logits")}, "out_keys": [(side, "action")]}
    return ProbabilisticActor(module, **keys, distribution_class=torch.distributions.Categorical)


def greedy(side, env):
    spec, action = env.full_action_spec_unbatched[side, "action"], (side, "action")
    best = QValueModule("categorical", (side, "logits"), out_keys=[action, (side, "logits"), (side, "best")])
    return TensorDictSequential(logits(side), best, EGreedyModule(spec, eps_init=1.0, action_key=action))


def played(env, policy):
    env.set_seed(0)
    with torch.no_grad(), set_interaction_type(InteractionType.DETERMINISTIC):
        rewards = env.rollout(ROUNDS, policy)["next", "defender", "reward"]
    return (rewards.reshape(ROWS, ROUNDS).numpy() @ markov.discounts(ROUNDS)).mean()


def test_actors_alone_or_together():
    torch.manual_seed(0)
    env = Env(ID, ROWS, "cpu", max_cycles=ROUNDS)
    defender, attacker = drawing("defender", logits("defender")), greedy("attacker", env)
    both = TensorDictSequential(defender, attacker)
    expected = played(env, both)
    close(evaluate(ID, both, both, **RUN).value.mean, expected, 1e-5)
    found = evaluate(ID, attacker, defender, **RUN)
    assert found.role == "attacker"
    close(-found.value.mean, expected, 1e-5)


def test_the_policy_is_the_distribution_also_with_plain_keys():
    network = torch.nn.Linear(77, 6)
    actor = ProbabilisticActor(
        TensorDictModule(network, ["observation"], ["logits"]),
        ["logits"],
        distribution_class=OneHotCategorical,
    )
    found, expected = (
        evaluate(ID, one, episodes=4, max_cycles=2)
        for one in (actor, torch.nn.Sequential(network, torch.nn.Softmax(-1)))
    )
    close(found.exploitability.mean, expected.exploitability.mean, 1e-6)


def test_what_cannot_be_asked_is_refused():
    action = "defender", "action"
    actor = drawing("defender", logits("defender"))
    turned = TensorDictSequential(actor, TensorDictModule(lambda move: 5 - move, [action], [action]))
    recurrent = TensorDictModule(lambda seen, state: state, [("defender", "observation"), "state"], [action])
    for policy, options, cause in (
        (turned, {}, "not the one sample"),
        (recurrent, {}, "reads 'state'"),
        (actor, {"role": "attacker"}, "and not .'attacker', 'action'."),
        (actor, {"obs_mode": "raster"}, "options that it was trained with"),
    ):
        with pytest.raises(ValueError, match=cause):
            evaluate(ID, policy, **RUN, **options)


def test_benchmarls_runs_and_evaluations_share_no_scenario():
    task = pytest.importorskip("swarmenv.batch.benchmarl", exc_type=ImportError).Task("Endurance-v0")
    envs = [task.get_env_fun(4, False, seed, "cpu")() for seed in (0, 0, 1, 1)]
    envs[0].set_seed(0)  # As `evaluation_static` does.
    seen = [env.reset()["defender", "observation"] for env in envs for _ in range(3)]
    assert len(torch.cat(seen).unique(dim=0)) == 4 * 3 * 4
    assert task.get_env_fun(4, False, 0, "cpu")().reset()["defender", "observation"].equal(seen[0])


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["IppoConfig", "IqlConfig"])
def test_a_benchmarl_experiment(algorithm, tmp_path):
    benchmarl = pytest.importorskip("benchmarl")
    from swarmenv.batch.benchmarl import Task

    config = benchmarl.experiment.ExperimentConfig.get_from_yaml()
    config.loggers, config.save_folder = [], str(tmp_path)
    models = (
        getattr(benchmarl.algorithms, algorithm).get_from_yaml(),
        benchmarl.models.MlpConfig.get_from_yaml(),
    )
    experiment = benchmarl.experiment.Experiment(Task(ID, max_cycles=ROUNDS), *models, 0, config)
    with torch.no_grad():
        for weights in experiment.policy.parameters():
            weights.normal_(0, 1 if weights.shape[0] != 6 else 1e5)
    expected = played(Env(ID, ROWS, "cpu", max_cycles=ROUNDS), experiment.policy)
    for defender, attacker in (experiment, experiment), experiment.group_policies.values():
        close(evaluate(ID, defender, attacker, **RUN).value.mean, expected, 1e-5)
    experiment.close()
