"""Endurance with chance, illegal moves and an early ending, scored exactly and then trained.

A full effort is forbidden without stock. Each round the attack gets through by chance, and the second hit ends the
episode. Run this file, or from this folder: swarmenv watch breach:Breach-v0
"""

import sys
from collections import namedtuple
from typing import Any, ClassVar

import swarmenv
from swarmenv.arrays import namespace, pick
from swarmenv.scenarios import EnduranceGame, EnduranceState

FATAL_HITS, COST_OF_A_HIT = 2, 1.0
State = namedtuple("State", [*EnduranceState._fields, "hits"])  # type: ignore[misc]


class Breach(EnduranceGame):
    """All else is inherited: the swarms, the stakes, the scripted policies and the picture."""

    ranges: ClassVar = {**EnduranceGame.ranges, "hits": (0, FATAL_HITS)}  # type: ignore[misc]

    def started(self, scenario: Any) -> Any:
        start = super().started(scenario)
        return State(*start, 0 * start.round)

    def action_mask(self, state: Any, role: str) -> Any:
        low_effort = self.backend.integers([not name.endswith("-full") for name in self.moves[role]]) > 0
        return low_effort | (getattr(self.stocks(state), role)[:, None] > 0)

    def roll(self, state: Any, chance: Any) -> tuple[Any, Any]:
        """The payoff of the moves just played is the chance that the attack is stopped."""
        stopped = pick(pick(state.payoffs, state.stance[:, 0]), state.stance[:, 1])
        hit = chance(namespace(stopped).stack([stopped, 1 - stopped], -1))
        return state._replace(hits=state.hits + hit), -COST_OF_A_HIT * self.backend.floats(hit)

    def terminated(self, state: Any) -> Any:
        return state.hits >= FATAL_HITS

    def vector(self, state: Any) -> Any:
        return self.backend.joined([super().vector(state), self.backend.floats(state.hits) / FATAL_HITS])


swarmenv.register_game("Breach-v0", Breach, obs_mode="state", max_cycles=6)


def main(steps: str = "500000") -> None:
    from swarmenv.cli import main as command

    swarmenv.check_game("Breach-v0")
    for policy in ("uniform", "paced", "minimax"):
        result = swarmenv.evaluate("Breach-v0", policy, episodes=16)
        print(f"{policy}: exploitability {result.exploitability.mean:.4f} ({result.method})")
    command(["train", "selfplay-endurance", "--env", "Breach-v0", "--steps", steps])


if __name__ == "__main__":
    main(*sys.argv[1:])
