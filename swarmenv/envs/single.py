"""One game at a time: the part that the PettingZoo and Gymnasium shells share."""

from typing import Any

import numpy as np
from gymnasium.utils import seeding

from swarmenv.arrays import Array
from swarmenv.backends import single_backend
from swarmenv.core import actions
from swarmenv.core.game import make_game
from swarmenv.core.options import Options
from swarmenv.core.play import play_round
from swarmenv.core.seeds import SPAN, Seed, first_seed
from swarmenv.core.starts import DRAWN, Start
from swarmenv.envs.base import BaseEnv, Snapshot


class SingleEnv(BaseEnv[np.ndarray, float]):
    """A game in float64, with no torch and no threads."""

    _np_random: np.random.Generator | None = None
    _np_random_seed: int | None = None
    _generator_given = False

    def __init__(self, options: Options) -> None:
        super().__init__(make_game(options, single_backend()))
        self._over = False

    @property
    def np_random(self) -> np.random.Generator:
        """A generator that follows the seed, for wrappers. The game never draws from it.

        Assign one, and the next reset that has no seed takes its seed from it.
        """
        if self._np_random is None:
            self._np_random, self._np_random_seed = seeding.np_random(
                None if self._seed is None else self._seed % SPAN
            )
        return self._np_random

    @np_random.setter
    def np_random(self, value: np.random.Generator) -> None:
        self._np_random, self._np_random_seed, self._generator_given = value, -1, True

    def render(self) -> Any:
        """A frame (`rgb_array`), a text (`ansi`), or None after updating the window (`human`)."""
        return self._draw()

    def set_state(self, snapshot: Snapshot) -> None:
        super().set_state(snapshot)
        self._seed, self._episode, self._round = self._seed.item(), self._episode.item(), self._round.item()
        self._over = bool(self._finished())

    def _export(self, x: Array) -> Any:
        return x[0]

    def _export_mask(self, mask: Array) -> Any:
        return mask[0].astype(np.int8)  # What `Discrete.sample` takes.

    def _move(self, agent: str, action: Any) -> np.ndarray:
        """An agent's checked action, as a batch of one."""
        move = actions.single(self.game, agent, action)
        return actions.legal(self.game, self._state, agent, move) if self.game.hooks else move

    def _observe(self) -> Any:
        seen = self.game.observe(self._current())
        return {name: part[0] for name, part in seen.items()} if type(seen) is dict else seen[0]

    def _begin(self, seed: Seed | None, start: Start = DRAWN) -> None:
        if seed is not None:
            self._seed, self._episode, self._np_random = first_seed(seed), 0, None
        elif self._generator_given:
            self._seed, self._episode = int(self.np_random.integers(2**62)), 0
        elif self._seed is None:
            self._seed, self._episode = first_seed(None), 0
        else:
            self._episode += 1
        self._generator_given = False
        game = self.game = start.game or self.game
        drawn = game.draw(np.array([self._seed]), np.array([self._episode]))
        self._state = self._opened(start.applied(game, drawn))
        self._round, self._over = 0, False
        self._note_reset(seed, bool(start.arrays))
        if self.render_mode == "human":
            self._draw()

    def _check_running(self) -> None:
        self._current()
        if self._over:
            raise RuntimeError("the episode has ended: call reset() before the next step()")

    def _play(self, defender: np.ndarray, attacker: np.ndarray) -> tuple[float, dict[str, Any]]:
        state, reward, info = play_round(self.game, self._state, defender, attacker, self._round)
        if self._round < self._max_cycles:
            self._remember(reward)
            self._state = state
            self._round += 1
        else:  # The episode was shortened, and has no round left.
            reward = np.zeros(1)
        self._over = bool(self._finished())
        if self.render_mode == "human":
            self._draw()
        return reward.item(), {name: x.item() if x.size == 1 else x[0] for name, x in info.items()}
