"""The nodes of a scenario's tree. Each call of `chance` is one, found by running `deal` or `roll` up to that call."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from swarmenv.core import actions
from swarmenv.core.game import Game, State
from swarmenv.core.options import AGENTS
from swarmenv.core.play import checked_weights
from swarmenv.lazy import lazy

History = tuple[tuple[int, ...] | int, ...]
"""The pairs of moves and the outcomes of chance so far."""


class _UndecidedError(Exception):
    """Stops a `deal` or a `roll` at the first call of `chance` that has no outcome yet."""


@dataclass(frozen=True, eq=False)
class Position:
    """All that a state holds. It never changes, so OpenSpiel's copies of a state share it."""

    rules: Game
    state: State
    start: State = None
    """The state once it is dealt."""
    history: History = ()
    rewards: tuple[float, ...] = ()
    outcomes: tuple[int, ...] = ()
    """Those of the `deal` or `roll` under way."""
    weights: np.ndarray | None = None
    """At a chance node, the probabilities."""
    over: bool = False

    @classmethod
    def first(cls, rules: Game, seed: int) -> "Position":
        """The root for a packed seed."""
        return cls(rules, rules.draw(np.array([seed]), np.array([0])))._settled()

    @lazy
    def legal(self) -> list[list[int]]:
        """Each side's legal moves."""
        return [np.flatnonzero(self.rules.action_mask(self.state, role)[0]).tolist() for role in AGENTS]

    def after(self, event: Any) -> "Position":
        """The position after a pair of moves or, at a chance node, an outcome."""
        rules, history = self.rules, (*self.history, event)
        if self.over:
            raise RuntimeError("the game has ended")
        if self.weights is not None:
            if event not in (possible := np.flatnonzero(self.weights).tolist()):
                raise ValueError(f"chance is to move, and its outcomes are {possible}, not {event!r}")
            return replace(self, history=history, outcomes=(*self.outcomes, event))._settled()
        moves = (
            actions.legal(rules, self.state, role, actions.single(rules, role, move))
            for role, move in zip(AGENTS, event, strict=True)
        )
        state, reward, _ = rules.step(self.state, *moves)
        return Position(rules, state, self.start, history, (*self.rewards, reward.item()))._settled()

    def value(self) -> float:
        """The defender's return, once the game has ended."""
        rewards = self.rewards + (0.0,) * (self.rules.options.max_cycles - len(self.rewards))
        return float(self.rules.value(self.start, np.array([rewards])).item())

    def extent_of_chance(self) -> tuple[int, int]:
        """The most outcomes of a chance node, and the most such nodes in a history, from the calls in one round."""
        rules, widths = self.rules, []

        def chance(weights: Any) -> np.ndarray:
            widths.append(np.shape(weights)[1])
            return checked_weights(rules.backend, weights, 1).argmax(-1)

        state, dealt = rules.deal(self.state, chance), len(widths)
        moves = (rules.action_mask(state, role).argmax(-1) for role in AGENTS)
        rules.roll(rules.step(state, *moves)[0], chance)
        return max(widths, default=0), dealt + (len(widths) - dealt) * rules.options.max_cycles

    def _settled(self) -> "Position":
        """After `deal` or `roll` with the outcomes so far, or else the chance node that comes next."""
        rules, given, rewards = self.rules, iter(self.outcomes), self.rewards

        def chance(weights: Any) -> np.ndarray:
            row = checked_weights(rules.backend, weights, 1)[0]
            if (outcome := next(given, None) if row.any() else 0) is None:
                raise _UndecidedError(row / row.sum())
            return np.array([outcome])

        try:
            if not rewards:
                state = rules.deal(self.state, chance)
                return Position(rules, state, state, self.history)
            state, added = rules.roll(self.state, chance)
        except _UndecidedError as node:
            return replace(self, weights=node.args[0])
        over = len(rewards) == rules.options.max_cycles or bool(rules.terminated(state)[0])
        return Position(
            rules, state, self.start, self.history, (*rewards[:-1], rewards[-1] + added.item()), over=over
        )

    def __deepcopy__(self, memo: Any) -> "Position":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        """Just the history: OpenSpiel saves the game beside it."""
        return tuple, (self.history,)
