"""What the learned baselines are meant to reach, judged from a leaderboard's rows."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from swarmenv.core.options import AGENTS, ENV_IDS
from swarmenv_baselines.boards import BLIND, Board, board_of
from swarmenv_baselines.naming import recipe_name


class Target(NamedTuple):
    """The recipes' score must beat `share` of a rival's, give or take `slack`."""

    text: str
    recipes: tuple[str, ...]
    score: str
    rival: str | None
    """A policy's name, or a kind of policy, for the one of that kind with the best value. None scores 0."""
    share: float = 1.0
    slack: float = 0.0
    roles: tuple[str, ...] = ("defender",)


def _ppo(*games: str) -> tuple[str, ...]:
    return tuple(f"ppo-{game}-{view}" for game in games for view in ("state", "pixels"))


TARGETS = (
    Target(
        "value within 0.005 of the best constant's",
        _ppo("formation", "markov"),
        "value",
        "constant",
        slack=0.005,
    ),
    Target("value above the best constant's", _ppo("formation-varied", "markov-varied"), "value", "constant"),
    Target(
        f"from pixels, at most half of {BLIND}'s exploitability",
        ("selfplay-formation-varied", "descent-formation-varied"),
        "exploitability",
        BLIND,
        share=0.5,
    ),
    Target(
        "from pixels, under half of uniform's exploitability",
        ("mmd-endurance",),
        "exploitability",
        "uniform",
        share=0.5,
    ),
    Target(
        "exploitability below myopic's",
        ("mmd-endurance", "nash-dqn-endurance"),
        "exploitability",
        "myopic",
        roles=AGENTS,
    ),
    Target(
        "exploitability under 0.02", ("selfplay-endurance",), "exploitability", None, slack=0.02, roles=AGENTS
    ),
)


def judge(boards: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """A verdict for each target of each learned row, taken from the unfavourable end of each interval."""
    return [
        dict(zip(("target", "env_id", "policy", "measured", "bar", "met"), verdict, strict=True))
        for board in boards
        if board_of(board) == Board(board["env_id"], board["role"]) and not board.get("variant")
        if board["env_id"] in ENV_IDS
        for row in board["rows"]
        if row["kind"] == "learned"
        for verdict in _verdicts(board, row)
    ]


def _verdicts(board: dict[str, Any], row: dict[str, Any]) -> Iterator[tuple[Any, ...]]:
    for text, recipes, score, rival, share, slack, roles in TARGETS:
        rivals = [other for other in board["rows"] if rival in (other["policy"], other["kind"])]
        if (rivals or rival is None) and board["role"] in roles and recipe_name(row["policy"]) in recipes:
            sign, worse, better = (1, "low", "high") if score == "value" else (-1, "high", "low")
            best = max(rivals, key=lambda other: other["value"]["mean"])[score][better] if rivals else 0.0
            measured, bar = row[score][worse], share * best - sign * slack
            yield text, board["env_id"], row["policy"], measured, round(bar, 6), sign * (measured - bar) > 0
