"""Every face of a batch takes a variant's numbers of moves, and a game that a user registers."""

import pickle
from typing import ClassVar, NamedTuple

import gymnasium
import numpy as np
import pytest

from support import close, sized_variant
from swarmenv import Game, batch, register_game
from swarmenv.batch.sb3 import VecEnv
from swarmenv.core.game import Preset
from swarmenv.envs.parallel import ParallelEnv

ROWS, ROUNDS = 3, 2


class Tally(NamedTuple):
    key: object
    total: object


class Counting(Game):
    """Two moves against three, no swarms and no image."""

    presets: ClassVar = {"default": Preset(("state",), ROUNDS)}
    moves = {"defender": ("a", "b"), "attacker": ("x", "y", "z")}  # noqa: RUF012
    bounds = -9, 9

    def draw(self, seed, episode):
        key = self.backend.key(seed, episode)
        return Tally(key, self.backend.uniform(key, 0, 1))

    def step(self, state, defender, attacker):
        total = state.total + self.backend.floats(defender - attacker)[:, None]
        return Tally(state.key, total), total[:, 0], {"agreed": defender == attacker}

    def vector(self, state):
        return self.backend.joined([state.total])


@pytest.fixture(params=["own", "Endurance-v0", "MarkovVaried-v0"])
def env_id(request, registry):
    if request.param == "own":
        register_game("Mine-v0", Counting)
    else:
        sizes = (16, 3) if request.param == "Endurance-v0" else (1, 16)
        register_game(
            "Mine-v0", request.param, variant=sized_variant(*sizes), obs_mode="state", max_cycles=ROUNDS
        )
    return "Mine-v0"


def last_moves(env_id):
    return {role: (len(names) - 1, names[-1]) for role, names in batch.open_game(env_id).moves.items()}


def by_singles(env_id):
    """The attacker's rewards and the observations after each of two episodes' steps, with the last moves held."""
    moves, found = {role: move for role, (move, _) in last_moves(env_id).items()}, []
    for row in range(ROWS):
        env = ParallelEnv(env_id)
        env.reset(seed=row)
        for _ in range(2 * ROUNDS):
            seen, reward, over, *_ = env.step(moves)
            seen = env.reset()[0] if over["attacker"] else seen
            found.append([reward["attacker"], *seen["attacker"]])
    return np.reshape(found, (ROWS, 2 * ROUNDS, -1)).swapaxes(0, 1)


@pytest.mark.parametrize("fused", [True, False])
def test_the_torch_batch(env_id, fused):
    env = batch.make(env_id, ROWS, "cpu", fused=fused)
    env.reset(seed=0)
    moves = {role: [move] * ROWS for role, (move, _) in last_moves(env_id).items()}
    for expected in by_singles(env_id):
        env = pickle.loads(pickle.dumps(env))
        seen, reward, *_ = env.step(moves)
        close(np.column_stack([reward["attacker"], seen["attacker"]]), expected, 1e-5)
    with pytest.raises(ValueError, match="attacker's action"):
        env.step(moves | {"attacker": np.add(moves["attacker"], 1)})


@pytest.mark.parametrize("face", ["gymnasium", "sb3"])
def test_the_vector_environments(env_id, face):
    (_, opponent), (move, _) = last_moves(env_id).values()
    seat = {"role": "attacker", "opponent": opponent}
    if face == "sb3":
        envs = VecEnv(env_id, ROWS, **seat)
        envs.seed(0)
        envs.reset()
    else:
        envs = gymnasium.make_vec(f"swarmenv/{env_id}", ROWS, autoreset_mode="SameStep", **seat)
        envs.reset(seed=0)
    for expected in by_singles(env_id):
        seen, reward, *_ = envs.step(np.full(ROWS, move))
        close(np.column_stack([reward, seen]), expected, 1e-5)
    assert envs.get_attr("action_space")[0].n == move + 1
