"""What `evaluate` returns."""

from dataclasses import asdict, dataclass
from typing import Any, NamedTuple


class Estimate(NamedTuple):
    """A mean over scenarios, and its 95% interval."""

    mean: float
    low: float
    high: float


@dataclass(frozen=True)
class Evaluation:
    """What `evaluate` found. Values are the evaluated role's own, so an attacker's are negative."""

    env_id: str
    role: str
    policy: str
    opponent: str
    sees_matrix: bool
    """Whether the policy reads the rules' payoffs, which no observation shows."""
    episodes: int
    seed: int
    rounds: int
    value: Estimate
    """Formation: the expected reward a round. Markov: the discounted, normalised return V."""
    security: Estimate | None = None
    """The value against a best response. Where `method` is "fitted", the best response found, as played."""
    exploitability: Estimate | None = None
    """The game's value less `security`, scenario by scenario."""
    nash_conv: Estimate | None = None
    """The exploitabilities of the policy and its opponent together."""
    survival: Estimate | None = None
    """Markov: the share of episodes in which the stock never ran out and the stress never saturated."""
    final_state: dict[str, float] | None = None
    """Markov: the mean last state, by symbol."""
    solved: int | None = None
    """The number of first scenarios that `security`, `exploitability` and `nash_conv` are means over."""
    method: str | None = None
    """How those three were found: "exact", or "fitted" where a value function stands in for the game tree."""
    note: str | None = None
    """Why a score that the game usually has is missing."""
    searched: bool = False
    """Whether `search` added the other scenarios to `security`, which is then an upper bound over all episodes."""

    def to_dict(self) -> dict[str, Any]:
        """The fields as plain JSON values."""
        return {k: v._asdict() if isinstance(v, Estimate) else v for k, v in asdict(self).items()}
