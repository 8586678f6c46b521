"""The PettingZoo turn-by-turn (AEC) environment."""

from typing import Any, Unpack

import numpy as np
import pettingzoo

from swarmenv.checks import check_choice
from swarmenv.core.actions import Action
from swarmenv.core.game import Observation
from swarmenv.core.options import AGENTS, EnvOptions, Options
from swarmenv.core.seeds import Seed
from swarmenv.core.starts import AnyResetOptions, check_start
from swarmenv.envs.base import Snapshot
from swarmenv.envs.parallel import TwoAgents
from swarmenv.envs.single import SingleEnv


class AECEnv(SingleEnv, TwoAgents[np.ndarray, float], pettingzoo.AECEnv):
    """The defender hands in its move, then the attacker, and only then is the round played.

    A pending move shows in no observation, info, picture or snapshot.

    Args:
        env_id: such as "Markov-v0".
        **options: the game's options; see `EnvOptions`.

    Example:
        >>> env = AECEnv("Formation-v0")
        >>> env.reset(seed=0)
        >>> for agent in env.agent_iter():
        ...     observation, reward, terminated, truncated, info = env.last()
        ...     print(agent, terminated)
        ...     env.step(None if terminated else 1)
        defender False
        attacker False
        defender True
        attacker True
    """

    agent_selection: str
    _cumulative_rewards: dict[str, float]
    _pending: np.ndarray

    def __init__(self, env_id: str, **options: Unpack[EnvOptions]) -> None:
        super().__init__(Options.create(env_id, **options))
        self._make_spaces()
        self.metadata["is_parallelizable"] = True
        self.agents: list[str] = []

    def reset(self, seed: Seed | None = None, options: AnyResetOptions = None) -> None:
        """Start the seed's first episode or, with no seed, the next episode.

        Args:
            seed: any integer from 0 up. With none at the first reset, the operating system supplies one.
            options: a sketch, swarms or a starting state of your own; see `ResetOptions`.
        """
        self._begin(seed, check_start(self.game, options))
        self._start_round(0.0, {})

    def set_state(self, snapshot: Snapshot) -> None:
        """Continue from the start of a snapshot's round, with the defender to move."""
        super().set_state(snapshot)
        self._start_round(0.0, {})

    def observe(self, agent: str) -> Observation:
        """The agent's observation, in new memory."""
        check_choice("agent", agent, AGENTS)
        return self._observe()

    def last(self, observe: bool = True) -> tuple[Observation | None, float, bool, bool, dict[str, Any]]:
        """Observation, reward, termination, truncation and info of the agent whose turn it is."""
        if not self.agents:
            self._check_running()
        return super().last(observe)

    def step(self, action: Action | None) -> None:
        """Hand in the current agent's move; after the last round, None."""
        if self._over and self.agents:
            if action is not None:
                raise ValueError(f"the episode has ended, so the only valid action is None, not {action!r}")
            self._was_dead_step(action)
            return
        self._check_running()
        move = self._move(self.agent_selection, action)
        if self.agent_selection == "defender":
            self._pending, self.agent_selection = move, "attacker"
            self._cumulative_rewards["defender"] = 0.0
            self._clear_rewards()
        else:
            self._start_round(*self._play(self._pending, move))

    def _start_round(self, reward: float, info: dict[str, float]) -> None:
        self.agents = list(AGENTS)
        self.agent_selection = "defender"
        self._skip_agent_selection = None
        self.rewards = {"defender": reward, "attacker": -reward}
        self._cumulative_rewards = self.rewards.copy()
        self.terminations = dict.fromkeys(AGENTS, self._over)
        self.truncations = dict.fromkeys(AGENTS, False)
        self.infos = self._with_masks({agent: info.copy() for agent in AGENTS})
