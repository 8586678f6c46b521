"""Train both sides with independent PPO, on the native TorchRL environment.

Usage: python examples/torchrl_ppo.py [ITERATIONS]
"""

import sys

import torch
from tensordict.nn import InteractionType, TensorDictModule, TensorDictSequential
from torchrl.envs import check_env_specs
from torchrl.modules import MLP, ProbabilisticActor
from torchrl.objectives import ClipPPOLoss, ValueEstimators

import swarmenv
from swarmenv.batch.torchrl import Env

ENV_ID, EPISODES, ROUNDS = "Markov-v0", 128, 24


def make_loss(env: Env, agent: str) -> tuple[ProbabilisticActor, ClipPPOLoss]:
    """An agent's actor and its loss. Each agent is in a group of its own name."""
    seen, size = (agent, "observation"), env.observation_spec[agent, "observation"].shape[-1]
    moves = env.full_action_spec[agent, "action"].n
    actor = ProbabilisticActor(
        TensorDictModule(MLP(size, moves, num_cells=[32], device=env.device), [seen], [(agent, "logits")]),
        in_keys={"logits": (agent, "logits")},
        out_keys=[(agent, "action")],
        distribution_class=torch.distributions.Categorical,
        default_interaction_type=InteractionType.RANDOM,
        return_log_prob=True,
    )
    critic = TensorDictModule(MLP(size, 1, num_cells=[32], device=env.device), [seen], [(agent, "value")])
    loss = ClipPPOLoss(actor, critic, normalize_advantage=True)
    keys = ("reward", "action", "value", "done", "terminated", "advantage", "value_target")
    loss.set_keys(**{key: (agent, key) for key in keys})
    # No observation holds the round, so far-off returns are mostly noise to the critic: keep the horizon short.
    loss.make_value_estimator(ValueEstimators.GAE, gamma=0.5, lmbda=0.5, time_dim=1)
    return actor, loss


def value(actor: ProbabilisticActor, role: str) -> float:
    """What the role's policy earns against the uniform one, on scenarios that training never sees."""
    return swarmenv.evaluate(ENV_ID, actor, role=role, episodes=256, seed=10**6).value.mean


def main(iterations: int = 20) -> None:
    torch.manual_seed(0)
    env = Env(ENV_ID, EPISODES, seed=0, max_cycles=ROUNDS)
    check_env_specs(env)
    actors, losses = zip(*(make_loss(env, agent) for agent in env.group_map), strict=True)
    optimiser = torch.optim.Adam(torch.nn.ModuleList(losses).parameters(), 0.01)
    before = list(map(value, actors, env.group_map))

    for iteration in range(1, iterations + 1):
        with torch.no_grad():
            batch = env.rollout(ROUNDS, TensorDictSequential(*actors))
            for agent, loss in zip(env.group_map, losses, strict=True):
                for flag in ("done", "terminated"):  # The losses want them in the shape of a group's reward.
                    batch["next", agent, flag] = batch["next", flag].unsqueeze(-1)
                loss.value_estimator(batch, params=loss.critic_network_params)
        for _ in range(4):
            optimiser.zero_grad()
            for loss in losses:
                terms = loss(batch)
                (terms["loss_objective"] + terms["loss_critic"] + terms["loss_entropy"]).backward()
            optimiser.step()
        returns = batch["next", "defender", "reward"].sum(1)
        print(f"{iteration * EPISODES} episodes, defender's return {returns.mean():.3f}")

    for role, actor, first in zip(env.group_map, actors, before, strict=True):
        print(f"{role} against uniform: {first:.3f} before, {value(actor, role):.3f} after")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
