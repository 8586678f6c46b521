"""The PettingZoo parallel environment."""

from collections.abc import Mapping
from typing import Any, TypeAlias, Unpack

import numpy as np
import pettingzoo
from gymnasium import spaces

from swarmenv.arrays import ArrayT, NumberT
from swarmenv.checks import check_choice
from swarmenv.core.actions import Action, both
from swarmenv.core.game import Observation
from swarmenv.core.options import AGENTS, EnvOptions, Options
from swarmenv.core.seeds import Seed
from swarmenv.core.starts import AnyResetOptions, check_start
from swarmenv.envs.base import BaseEnv
from swarmenv.envs.single import SingleEnv
from swarmenv.policies.origin import marked

Step: TypeAlias = tuple[
    dict[str, Observation], dict[str, float], dict[str, bool], dict[str, bool], dict[str, dict[str, Any]]
]
"""Observations, rewards, terminations, truncations and infos, by agent."""


class TwoAgents(BaseEnv[ArrayT, NumberT]):
    """PettingZoo's agent list and spaces: one space object for each agent and instance."""

    def _make_spaces(self) -> None:
        self.possible_agents = list(AGENTS)
        game = self.game
        self.observation_spaces = {agent: marked(game.observation_space(), game.options) for agent in AGENTS}
        self.action_spaces = {agent: marked(game.action_space(agent), game.options) for agent in AGENTS}
        self.state_space = self.game.state_space()

    def observation_space(self, agent: str) -> spaces.Space[Any]:
        """The space of one observation."""
        return self.observation_spaces[check_choice("agent", agent, AGENTS)]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        """The space of one action."""
        return self.action_spaces[check_choice("agent", agent, AGENTS)]

    def state(self) -> ArrayT:
        """The flat observation, whatever `obs_mode` is."""
        return self._export(self.game.vector(self._current()))


class ParallelEnv(SingleEnv, TwoAgents[np.ndarray, float], pettingzoo.ParallelEnv):
    """Both sides move at once. The defender gets u, and the attacker -u.

    Args:
        env_id: such as "Markov-v0".
        **options: the game's options; see `EnvOptions`.

    Example:
        >>> env = ParallelEnv("Formation-v0", obs_mode="state")
        >>> observations, infos = env.reset(seed=0)
        >>> observations, rewards, terminations, truncations, infos = env.step({"defender": 1, "attacker": 0})
        >>> rewards["defender"] == -rewards["attacker"], env.agents
        (True, [])
    """

    def __init__(self, env_id: str, **options: Unpack[EnvOptions]) -> None:
        super().__init__(Options.create(env_id, **options))
        self._make_spaces()

    @property
    def agents(self) -> list[str]:
        """Both agents during an episode, and none outside one."""
        return [] if self._over or self._state is None else list(AGENTS)

    def reset(
        self, seed: Seed | None = None, options: AnyResetOptions = None
    ) -> tuple[dict[str, Observation], dict[str, dict[str, Any]]]:
        """Start the seed's first episode or, with no seed, the next episode.

        Args:
            seed: any integer from 0 up. With none at the first reset, the operating system supplies one.
            options: a sketch, swarms or a starting state of your own; see `ResetOptions`.
        """
        self._begin(seed, check_start(self.game, options))
        return self.observe(), self._with_masks({"defender": {}, "attacker": {}})

    def step(self, actions: Mapping[str, Action]) -> Step:
        """Play one round.

        Args:
            actions: one for "defender" and one for "attacker". Once no agents are left, {} gives empty dicts.
        """
        if (
            self._over and isinstance(actions, Mapping) and not actions
        ):  # SuperSuit's black_death ends this way.
            return {}, {}, {}, {}, {}
        self._check_running()
        defender, attacker = both(actions)
        reward, info = self._play(self._move("defender", defender), self._move("attacker", attacker))
        return (
            self.observe(),
            {"defender": reward, "attacker": -reward},
            {"defender": self._over, "attacker": self._over},
            {"defender": False, "attacker": False},
            self._with_masks({"defender": info, "attacker": info.copy()}),
        )

    def observe(self) -> dict[str, Observation]:
        """Both agents' observations, in new memory; after `set_state`, for instance."""
        seen = self._observe()
        twin = seen.copy() if type(seen) is np.ndarray else {name: part.copy() for name, part in seen.items()}
        return {"defender": seen, "attacker": twin}
