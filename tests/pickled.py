"""Environments to pickle, and users' classes that the pickles name. This runs on every release, old ones included.

`python tests/pickled.py FILE` records the `further` ones that the installed release can make.
"""

import lzma
import pickle
import sys
from pathlib import Path

import gymnasium
import numpy as np
import pettingzoo

import swarmenv
from swarmenv.batch.sb3 import VecEnv
from swarmenv.envs.gym import GymEnv
from swarmenv.policies import Player

RELEASE = tuple(map(int, swarmenv.__version__.split(".")[:2]))
SMALL = {"max_cycles": 4, "resolution": 16, "sketch": "uavswarm"}


def advance(env, steps=5):
    """Play on through a reset, in any API; gives the rewards."""
    rewards = []
    for _ in range(steps):
        if hasattr(env, "new_initial_state") or hasattr(env, "apply_actions"):
            state = env.new_initial_state() if hasattr(env, "new_initial_state") else env.clone()
            while not state.is_terminal():
                state.apply_actions([1, 2])
            return state.returns()
        if isinstance(env, pettingzoo.AECEnv):
            if env.terminations[env.agent_selection]:
                env.reset()
            env.step(1)
            env.step(2)
            rewards.append(env.rewards["defender"])
        elif isinstance(env, pettingzoo.ParallelEnv):
            if not env.agents:
                env.reset()
            rewards.append(env.step({"defender": 1, "attacker": 2})[1]["defender"])
        elif isinstance(env, gymnasium.Env):
            _, reward, ended, *_ = env.step(1)
            rewards.append(reward)
            if ended:
                env.reset()
        elif hasattr(env, "step_and_maybe_reset"):
            moves = env.full_action_spec.zero().apply(lambda x: x + 1)
            rewards += env.step_and_maybe_reset(moves)[0]["next", "defender", "reward"].flatten().tolist()
        elif hasattr(env, "possible_agents"):
            rewards += env.step({"defender": [1, 2], "attacker": [2, 3]})[1]["defender"].tolist()
        else:
            rewards += env.step(np.array([1, 2]))[1].tolist()
    return rewards


def leaning(observations):
    """A user's policy for Endurance, which pickled environments name."""
    weights = 1.0 + observations[:, :8]
    return weights / weights.sum(1, keepdims=True)


def environments():
    """An environment of each class, backend and kind of opponent, part of the way through an episode."""
    from support import sized_variant

    options = {"max_cycles": 3, "resolution": 16, "sketch": "uavswarm"}
    swarmenv.register_game("Recorded-v0", "Markov-v0", variant="server")
    mixture = swarmenv.Mixture(["paced", "ranked"], [0.7, 0.3])
    response = swarmenv.best_response("Endurance-v0", mixture, episodes=1, **options)
    made = {
        "parallel": swarmenv.formation_v0.parallel_env(**options),
        "aec": swarmenv.markov_v0.env(preset="varied", **options),
        "vector": gymnasium.make_vec("swarmenv/Markov-v0", 2, opponent="qre:9", **options),
        "batch": swarmenv.batch.make("FormationVaried-v0", 2, "cpu", **options),
        "torch": swarmenv.batch.make("MarkovVaried-v0", 2, "cpu", fused=False, **options),
        "endurance": swarmenv.endurance_v0.parallel_env(**options),
        "endurance batch": swarmenv.batch.make("Endurance-v0", 2, "cpu", obs_mode="both", **options),
        "endurance torch": swarmenv.batch.make("Endurance-v0", 2, "cpu", fused=False, **options),
        "endurance callable": gymnasium.make_vec(
            "swarmenv/Endurance-v0",
            2,
            opponent=leaning,
            obs_mode="state",
            **options,
        ),
        "variant": swarmenv.endurance_v0.parallel_env(variant=sized_variant(3, 5), **options),
        "registered": gymnasium.make("swarmenv/Recorded-v0", opponent="mw:30", **options),
        "mixture": gymnasium.make("swarmenv/Endurance-v0", opponent=mixture, obs_mode="payoffs", **options),
        "response": gymnasium.make("swarmenv/Endurance-v0", opponent=response, **options),
        "matchups": swarmenv.formation_v0.parallel_env(preset="varied", obs_mode="matchups", **options),
        "clock": swarmenv.markov_v0.parallel_env(clock=True, obs_mode="both", **options),
        "fitted": gymnasium.make("swarmenv/Markov-v0", opponent="minimax", max_cycles=6),
    }
    for env_id, opponents in {
        "FormationVaried-v0": ("uniform", "nash", "mw", "best-response"),
        "Markov-v0": ("lookahead", "minimax", "best-response"),
        "Endurance-v0": ("line-full", "myopic", "paced", "ranked", "minimax", "best-response"),
    }.items():
        for name in opponents:
            made[f"{env_id} {name}"] = gymnasium.make(f"swarmenv/{env_id}", opponent=name, **options)
    for name in ("uniform", "screen", "tuned-screen"):
        screen = {"role": "attacker", "opponent": name, "defender_action": "screen"}
        made[f"screen {name}"] = gymnasium.make("swarmenv/Formation-v0", **screen, **options)
    for env in made.values():
        env.reset(seed=5)
    made["batch"].reset(options={"sketch": "visdrone", "reset_mask": np.array([True, False])})
    made["sb3"] = VecEnv("Markov-v0", 2, **options)
    made["sb3"].seed(5)
    made["sb3"].reset()
    for env in made.values():
        advance(env)
    return made


class Bonus(GymEnv):
    """A user's environment, with attributes of its own."""

    _steps = 0

    def step(self, action):
        seen, reward, *rest = super().step(action)
        self._steps += 1
        return seen, reward + self._steps, *rest


class Shifted(Player):
    """A user's player, with a memory of its own."""

    asked = 0

    def move(self, turn):
        self.asked += 1
        return (super().move(turn) + self.asked) % 6


class Counting:
    """A user's policy that remembers, and holds the environment that it plays in."""

    def __init__(self, moves=6):
        self.remembers, self.moves, self.count, self.env = True, moves, np.zeros(1, int), None

    def reset(self, rows):
        self.count = np.where(rows, 0, np.resize(self.count, len(rows)))

    def __call__(self, observations):
        self.count += 1
        return np.eye(self.moves)[self.count % self.moves]


class Tell:
    """A user's policy for six rounds. It plays its own move in the first and the last two, and move 0 between."""

    def __init__(self, move, moves, clock, unit):
        self.move, self.moves, self.clock, self.unit = move, moves, clock, unit

    def __call__(self, observations):
        left = (observations[:, self.clock] * self.unit).round()
        return np.eye(self.moves)[np.where((left == 6) | (left <= 2), self.move, 0)]


if RELEASE >= (0, 3):
    from swarmenv.scenarios import FormationGame

    class Doubled(FormationGame):
        """A user's game."""

        def step(self, state, defender, attacker):
            state, reward, info = super().step(state, defender, attacker)
            return state, 2 * reward, info


def _make(env_id, **options):
    return gymnasium.make(f"swarmenv/{env_id}", **SMALL | options)


def _model():
    from stable_baselines3 import PPO
    from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

    env = VecNormalize(VecFrameStack(VecEnv("Markov-v0", 1, role="attacker", **SMALL), 3))
    model = PPO("MlpPolicy", env, policy_kwargs={"net_arch": []}, n_steps=2, batch_size=2, seed=0)
    model.policy.action_net.weight.data *= 1000
    env.obs_rms.mean += 0.5
    return model


def further():
    """Wrappers, users' classes, opponents that remember and other tools' faces, in the middle of an episode."""
    trained = {
        name: policy
        for name in swarmenv.policies.pretrained_names()
        if (policy := swarmenv.policies.load(name)).role == "attacker"
    }
    small = min(trained.values(), key=lambda one: sum(x.numel() for x in one.network.parameters()))
    made = {
        "wrapped": gymnasium.wrappers.NormalizeReward(_make("Markov-v0", render_mode="ansi")),
        "subclass": Bonus("Markov-v0", **SMALL),
        "trained": _make(small.env_id, opponent=small, **small.env_options),
        "float64": swarmenv.batch.make("Markov-v0", 2, "cpu", dtype="float64", **SMALL),
        "staggered": swarmenv.batch.make("Markov-v0", 2, "cpu", **SMALL),
    }
    if RELEASE >= (0, 2):
        made["remembering"] = _make("Markov-v0", opponent=(counting := Counting()))
        counting.env = made["remembering"]
        made["model"] = _make("Markov-v0", opponent=_model())
        made["player"] = GymEnv(
            "Markov-v0", opponent=Shifted("probe", "attacker", made["subclass"].game), **SMALL
        )
        made["league"] = gymnasium.make_vec("swarmenv/Markov-v0", 2, max_episode_steps=3, **SMALL)
        made["league"].set_attr("opponent", ["probe", "surge"])
    if RELEASE >= (0, 3):
        from swarmenv.batch.torchrl import Env

        swarmenv.register_game("Doubled-v0", Doubled, preset="varied", variant=swarmenv.Variant(jitter=0.02))
        made["game"] = _make("Doubled-v0", opponent="nash")
        made["torchrl"] = Env("Markov-v0", 2, "cpu", **SMALL)
        longer = SMALL | {"obs_mode": "state", "max_cycles": 6}
        unusual = {"Markov-v0": Counting(), "Endurance-v0": Counting(8)}
        answered = {
            "Formation-v0": "ring",
            "Markov-v0": swarmenv.Mixture(list(made["subclass"].game.moves["defender"][:3])),
            "MarkovVaried-v0": "uniform",
            "Endurance-v0": swarmenv.Mixture(["ring", "screen", "wedge-full"]),
        }
        for env_id, policy in answered.items():
            response = swarmenv.best_response(env_id, policy, episodes=1, **SMALL)
            made[f"response in {env_id}"] = _make(env_id, opponent=response)
        for env_id, policy in unusual.items():
            response = swarmenv.best_response(env_id, policy, episodes=1, **longer)
            made[f"fitted response in {env_id}"] = gymnasium.make_vec(
                f"swarmenv/{env_id}", 2, opponent=response, **longer
            )
    for env in made.values():
        env.reset(seed=5)
        advance(env, 1)
    for env_id, clock in (
        {"Endurance-v0": (8, -1, 64), "Markov-v0": (6, -2, 6)}.items() if RELEASE >= (0, 3) else ()
    ):
        options = longer | {"clock": env_id == "Markov-v0"}
        told = swarmenv.Mixture([Tell(1, *clock), Tell(2, *clock)], [0.1, 0.9])
        response = swarmenv.best_response(env_id, told, episodes=1, **options)
        made[f"belief in {env_id}"] = env = _make(env_id, opponent=response, **options)
        env.reset(seed=6)
        for move in (1, 0, 0):
            env.step(move)
    made["staggered"].reset(options={"reset_mask": np.array([True, False])})
    for name, env in made.items():
        env.step(0) if name.startswith("belief") else advance(env, 1)
    if RELEASE >= (0, 2):
        from swarmenv import openspiel

        made["openspiel"] = openspiel.load("Endurance-v0", seed=3, **SMALL)
    if RELEASE >= (0, 3):
        made["openspiel state"] = made["openspiel"].new_initial_state().child(9)
    return made


def record(path, made):
    """Write each environment's pickle, with the rewards that followed it."""
    rows = {name: (pickle.dumps(env), [float(x) for x in advance(env)]) for name, env in made.items()}
    path.write_bytes(lzma.compress(pickle.dumps(rows)))


if __name__ == "__main__":
    import pickled  # The pickles must name this module, and not __main__.

    record(Path(sys.argv[1]), pickled.further())
