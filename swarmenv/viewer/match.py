"""An environment and the policies that play in it, for `watch` and `play`."""

import os
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from swarmenv import policies
from swarmenv.core.seeds import SPAN
from swarmenv.envs.parallel import ParallelEnv
from swarmenv.render.panels.backgrounds import Background
from swarmenv.render.scene import Transition


class Decision(NamedTuple):
    """How a round came about."""

    moves: dict[str, int]
    """Each discrete move that was played."""
    strategies: dict[str, np.ndarray]
    """The probabilities that the policies drew from."""


class Match:
    """Plays one seed after another. `seats` has a policy for each role, but for the one that a person plays."""

    def __init__(self, env_id: str, seats: Mapping[str, Any], seed: int = 0, **options: Any) -> None:
        loaded = {role: policies.load(policy, env_id, options) for role, policy in seats.items()}
        # An environment keeps the history of its rounds only if it has a render mode.
        self.env = ParallelEnv(env_id, render_mode="rgb_array", **policies.needed_options(options, loaded))
        self.game = self.env.game
        self.players = {role: policies.Player(policy, role, self.game) for role, policy in loaded.items()}
        self.names = {
            role: str(policy) if isinstance(policy, str | os.PathLike) else self.players[role].name
            for role, policy in seats.items()
        }
        self.background = Background(self.env.options.background)
        self.start(seed)

    @property
    def over(self) -> bool:
        """Whether the seed's last round has been played."""
        return not self.env.agents

    @property
    def identity(self) -> dict[str, str]:
        """Which game this is, for results: its ID, and its variant's digest if it has one."""
        options = self.env.options
        return {"env_id": options.env_id} | (
            {} if options.variant is None else {"variant": options.variant.digest}
        )

    @property
    def seed(self) -> int:
        return self.transition.scene.seed

    @property
    def value(self) -> float:
        """The defender's result so far, in the game's own unit of value."""
        unplayed = [0.0] * (self.env.max_cycles - len(self.rewards) if self.over else 0)
        return float(self.game.value(self._start, np.array([self.rewards + unplayed]))[0])

    def start(self, seed: int) -> None:
        """Set up a seed's first episode."""
        self.env.reset(seed=seed)
        self.rewards: list[float] = []
        self.decision: Decision | None = None
        """The last round's."""
        self.transition = Transition(self.env.scene())
        self._start = self.transition.scene.state

    def skip(self, count: int = 1) -> None:
        """Move on, or back, by `count` seeds."""
        self.start(min(max(self.seed + count, 0), SPAN - 1))

    def step(self, move: Any = None) -> None:
        """Play a round. `move` is that of the role with no policy, and the other side is not told of it."""
        turn, moves = self.env.turn(), dict.fromkeys(self.env.agents, move)
        if len(self.players) == 2:
            both = policies.strategies(turn, self.players["defender"], self.players["attacker"])
            mixes = dict(zip(moves, both, strict=True))
        else:
            mixes = {role: player.strategy(turn) for role, player in self.players.items()}
        moves |= {role: turn.sample(role, mix)[0] for role, mix in mixes.items()}
        self.rewards.append(self.env.step(moves)[1]["defender"])
        if not self.game.continuous("defender"):
            for player in self.players.values():
                player.saw(*(self.game.backend.integers([one]) for one in moves.values()))
        discrete = {role: int(one) for role, one in moves.items() if not self.game.continuous(role)}
        self.decision = Decision(discrete, {role: mix[0] for role, mix in mixes.items()})
        self.transition = Transition(self.env.scene(), self.transition.scene)
