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
from swarmenv.endurance import solving as stocks
from swarmenv.extras import require
from swarmenv.solvers import exact
from swarmenv_audits.bench.timing import Case, Job, Side, largest_difference, repeated

STEPS = 24
"""Whole episodes of every game, so that resets are counted."""
ROWS = 64
"""Of the vector environments."""
SETTINGS = (
    ("Formation-v0", "raster", 512, 7),
    ("FormationVaried-v0", "options", 512, 5),
    ("Markov-v0", "raster", 512, 12),
    ("MarkovVaried-v0", "state", 16384, 6),
)
"""An ID, its observation mode, the batch's rows, and the most copies that a step should cost."""

Started = tuple[Callable[[], Any], Any]
"""A call that plays one step, and the first observations."""


class Steps:
    """The cases on one device."""

    def __init__(self, device: torch.device, compile: bool) -> None:
        self.device, self.compile = device, compile

    def observations(self) -> Iterator[Case]:
        """Steps through `batch.make`."""
        for setting in SETTINGS:
            yield self.batch_case(*setting)

    def vectors(self) -> Iterator[Case]:
        """The same through Gymnasium and Stable-Baselines3, opponent included, and Atari as a peer."""
        for name, start in (("make_vec", self._gymnasium), ("SB3 VecEnv", self._sb3)):
            for env_id, mode, _, _ in SETTINGS:
                yield (
                    case := _against_copy(
                        f"{name}, {env_id} {mode}", partial(start, env_id, mode), ROWS, None
                    )
                )
                if (name, env_id) == ("make_vec", "Formation-v0"):
                    pong = Side(partial(_stepping, _pong), (ROWS,))
                    yield Case(case.work, case.unit, case.ours, "ALE's vector Pong", pong, 1)

    def endurance(self) -> Iterator[Case]:
        """Solving one scenario, and a batch's step."""
        game: Any = batch.open_game("Endurance-v0", self.device, compile=self.compile)

        def solving(count: int) -> Job:
            starts = [
                game.scenarios([seed]) for seed in range(count)
            ]  # A game remembers its latest solution.
            return lambda: [game.solve(state, STEPS).value for state in starts], count

        def difference() -> float:
            plain: Any = make_game(game.options, Backend())
            state = plain.scenarios(range(2))
            return largest_difference(
                game.solve(game.scenarios(range(2)), STEPS).value, _induction(plain, state)
            )

        yield Case("Endurance, solved", "scenario", Side(solving, (8,)), "5 ms", 0.005, 1, difference)
        yield self.batch_case("Endurance-v0", "options", 512, 6)
        yield self.batch_case("Endurance-v0", "state", 16384, 6)

    def batch_case(self, env_id: str, mode: Any, rows: int, target: float | None, **options: Any) -> Case:
        """Whole episodes through `batch.make`, against a copy of their observations."""
        options["obs_mode"] = mode

        def start(size: int) -> Started:
            env = batch.make(env_id, size, self.device, compile=self.compile, **options)
            count = min(map(len, env.game.moves.values()))
            moves = torch.randint(count, (2, size), generator=torch.Generator().manual_seed(0)).to(
                self.device
            )
            seen = env.reset(seed=0)[0]["defender"]
            step = partial(env.step, {"defender": moves[0], "attacker": moves[1]})
            return step, to_numpy(seen) if self.device.type == "cpu" else seen

        def difference() -> float:
            plain = make_game(batch.open_game(env_id, **options).options, Backend())
            return largest_difference(start(8)[1], plain.observe(plain.scenarios(range(8))))

        case = _against_copy(f"batch step, {env_id} {mode}", start, rows, target)
        return case._replace(difference=difference, tolerance=1e-5 if mode == "state" else 1)

    def _gymnasium(self, env_id: str, mode: Any, size: int) -> Started:
        # In the default autoreset mode, half of a one-round game's steps would only be resets.
        options: dict[str, Any] = {"obs_mode": mode, "device": self.device, "autoreset_mode": "SameStep"}
        env = gymnasium.make_vec(f"swarmenv/{env_id}", size, **options)
        return partial(env.step, _moves(size)), env.reset(seed=0)[0]

    def _sb3(self, env_id: str, mode: Any, size: int) -> Started:
        require("train", "the benchmark's group vectors")
        from swarmenv.batch.sb3 import VecEnv

        env = VecEnv(env_id, size, obs_mode=mode, device=self.device)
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


def _induction(game: Any, state: Any) -> np.ndarray:
    """The scenarios' values, from each round's stage games as the rules lay them out."""
    rewards, stakes = game.rewards(state), game.stakes(state)
    held = np.arange(state.stocks.max() + 1)[None]
    values = np.zeros((len(rewards), 1, 1))
    for stake in stakes.T[::-1]:
        values = exact(stocks.stage(stake[:, None, None] * rewards, values, held, held)).value
    return values[np.arange(len(values)), *state.stocks.T] / stakes.sum(1)
