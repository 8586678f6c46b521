"""The PettingZoo turn-by-turn (AEC) environment."""

from typing import Any, Unpack

import pettingzoo

from swarmenv.checks import check_choice
from swarmenv.envs.base import Snapshot
from swarmenv.envs.parallel import TwoAgents
from swarmenv.envs.single import SingleEnv
from swarmenv.scenarios.actions import Action, single
from swarmenv.scenarios.base import Observation
from swarmenv.scenarios.options import AGENTS, EnvOptions, Options


class AECEnv(SingleEnv, TwoAgents, pettingzoo.AECEnv):
    """The defender hands in its move, then the attacker, and only then is the round played.

    A pending move shows in no observation, info, picture or snapshot.
    """

    agent_selection: str
    _cumulative_rewards: dict[str, float]
    _pending: Any

    def __init__(self, env_id: str, **options: Unpack[EnvOptions]) -> None:
        super().__init__(Options.create(env_id, **options))
        self._make_spaces()
        self.metadata["is_parallelizable"] = True
        self.agents: list[str] = []

    def reset(self, seed: int | None = None, options: Any = None) -> None:
        """Start the seed's first episode or, with no seed, the next episode. `options` is ignored."""
        self._begin(seed)
        self._start_round(0.0, {})

    def set_state(self, snapshot: Snapshot) -> None:
        """Continue from the start of a snapshot's round, with the defender to move."""
        super().set_state(snapshot)
        self._start_round(0.0, {})

    def observe(self, agent: str) -> Observation:
        """The agent's observation, in new memory."""
        check_choice("agent", agent, AGENTS)
        return self._observe()

    def last(self, observe: bool = True) -> tuple[Any, float, bool, bool, dict[str, Any]]:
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
        move = single(self.game, self.agent_selection, action)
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
        self.infos = {agent: info.copy() for agent in AGENTS}
