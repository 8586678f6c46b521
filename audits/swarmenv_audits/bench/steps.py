"""Benchmark cases for whole steps with large observations, against one copy of those observations."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import gymnasium
import numpy as np
import torch

from swarmenv import batch
from swarmenv.arrays import copy, to_numpy
from swarmenv.backends.base import Backend
from swarmenv.core.game import make_game
from swarmenv.extras import require
from swarmenv_audits.bench.timing import Bench, Case, Job, Side, largest_difference, repeated

STEPS = 24
"""Whole episodes of every game, so that resets are counted."""
ROWS = 64
"""Of the vector environments."""
SETTINGS = (
    ("Formation-v0", "raster", 512, 7),
    ("FormationVaried-v0", "options", 512, 5),
    ("Markov-v0", "raster", 512, 12),
    ("MarkovVaried-v0", "state", 16384, 6),
    ("Endurance-v0", "options", 512, 6),
    ("Endurance-v0", "state", 16384, 6),
)
"""An ID, its observation mode, the batch's rows, and the most copies that a step should cost."""

Started = tuple[Callable[[], Any], Any]
"""A call that plays one step, and the first observations."""


def observations(bench: Bench) -> Iterator[Case]:
    """Steps through `batch.make`."""
    for setting in SETTINGS:
        yield batch_case(bench, *setting)
    full, spare = (batch_case(bench, "Formation-v0", "raster", 512, 1.5, flag) for flag in (True, False))
    yield spare._replace(
        work=f"{full.work}, final_obs=False", yardstick="final_obs=True", theirs=full.ours, at_most=False
    )
    markov = batch_case(bench, "Markov-v0", "state", 65536, None)
    yield markov._replace(yardstick="vector CartPole", theirs=Side(cartpole, (65536,)), target=0.25)


def vectors(bench: Bench) -> Iterator[Case]:
    """The same through Gymnasium and Stable-Baselines3, opponent included, and Atari as a peer."""
    for name, start in (("make_vec", _gymnasium), ("SB3 VecEnv", _sb3)):
        for env_id, mode, _, _ in SETTINGS[:4]:
            case = _against_copy(f"{name}, {env_id} {mode}", partial(start, bench, env_id, mode), ROWS, None)
            yield case
            if (name, env_id) == ("make_vec", "Formation-v0"):
                pong = Side(partial(_stepping, _pong), (ROWS,))
                yield Case(case.work, case.unit, case.ours, "ALE's vector Pong", pong, 1)


def batch_case(
    bench: Bench,
    env_id: str,
    mode: Any,
    rows: int,
    target: float | None,
    final_obs: bool = True,
    **options: Any,
) -> Case:
    """Whole episodes through `batch.make`, against a copy of their observations."""
    options["obs_mode"] = mode

    def start(size: int) -> Started:
        env = batch.make(env_id, size, bench.device, compile=bench.compile, final_obs=final_obs, **options)
        count = min(map(len, env.game.moves.values()))
        moves = torch.randint(count, (2, size), generator=torch.Generator().manual_seed(0)).to(bench.device)
        seen = env.reset(seed=0)[0]["defender"]
        step = partial(env.step, {"defender": moves[0], "attacker": moves[1]})
        return step, to_numpy(seen) if bench.device.type == "cpu" else seen

    def difference() -> float:
        plain = make_game(batch.open_game(env_id, **options).options, Backend())
        return largest_difference(start(8)[1], plain.observe(plain.scenarios(range(8))))

    case = _against_copy(f"batch step, {env_id} {mode}", start, rows, target)
    return case._replace(difference=difference, tolerance=1e-5 if mode == "state" else 1)


def _gymnasium(bench: Bench, env_id: str, mode: Any, size: int) -> Started:
    # In the default autoreset mode, half of a one-round game's steps would only be resets.
    options: dict[str, Any] = {"obs_mode": mode, "device": bench.device, "autoreset_mode": "SameStep"}
    env = gymnasium.make_vec(f"swarmenv/{env_id}", size, **options)
    return partial(env.step, _moves(size)), env.reset(seed=0)[0]


def _sb3(bench: Bench, env_id: str, mode: Any, size: int) -> Started:
    require("train", "the benchmark's group vectors")
    from swarmenv.batch.sb3 import VecEnv

    env = VecEnv(env_id, size, obs_mode=mode, device=bench.device)
    env.seed(0)
    return partial(env.step, _moves(size)), env.reset()


def _against_copy(work: str, start: Callable[[int], Started], rows: int, target: float | None) -> Case:
    def copying(size: int) -> Job:
        return repeated(partial(copy, start(size)[1]), STEPS, size)

    ours, theirs = Side(partial(_stepping, start), (rows,)), Side(copying, (rows,))
    return Case(work, "step", ours, "a copy of its observation", theirs, target, at_most=True)


def _stepping(start: Callable[[int], Started], size: int) -> Job:
    return repeated(start(size)[0], STEPS, size)


def _moves(size: int) -> np.ndarray:
    return np.random.default_rng(0).integers(4, size=size)


def cartpole(size: int) -> Job:
    """Steps of Gymnasium's own vector CartPole."""
    env = gymnasium.make_vec("CartPole-v1", size, vectorization_mode="vector_entry_point")
    env.reset(seed=0)
    return repeated(partial(env.step, np.random.default_rng(0).integers(2, size=size)), STEPS, size)


def _pong(size: int) -> Started:
    """The native vector environment as it comes: a step is four frames, and shows four grey 84x84 images."""
    from ale_py.vector_env import AtariVectorEnv

    env = AtariVectorEnv("pong", size, num_threads=torch.get_num_threads())
    return partial(env.step, _moves(size)), env.reset(seed=0)[0]
