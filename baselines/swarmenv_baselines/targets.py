"""What the learned baselines are meant to reach, judged from a leaderboard's rows."""

from collections.abc import Iterator
from typing import Any

from swarmenv.scenarios.options import ENV_IDS
from swarmenv_baselines.boards import BLIND
from swarmenv_baselines.recipes import RECIPES

TOLERANCE = 0.005


def judge(boards: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """One verdict for each learned defender that has a target, taken from the unfavourable end of each interval."""
    return [
        dict(zip(("target", "env_id", "policy", "measured", "bar", "met"), verdict, strict=True))
        for board in boards
        if (board["role"], board["defender_action"]) == ("defender", "formation")
        for verdict in _verdicts(board["env_id"], board["rows"])
    ]


def _verdicts(env_id: str, rows: list[dict[str, Any]]) -> Iterator[tuple[Any, ...]]:
    constant = max(
        (row["value"] for row in rows if row["kind"] == "constant"), key=lambda value: value["mean"]
    )
    for row in rows:
        if row["kind"] != "learned" or (recipe := RECIPES.get(row["policy"])) is None:
            continue
        if recipe.method == "ppo" and ENV_IDS[env_id][1] == "varied":
            target, measured, bar = "value above the best constant's", row["value"]["low"], constant["high"]
            met = measured > bar
        elif recipe.method == "ppo":
            target = f"value within {TOLERANCE} of the best constant's"
            measured, bar = row["value"]["low"], constant["high"] - TOLERANCE
            met = measured >= bar
        elif env_id == "FormationVaried-v0" and row["obs_mode"] != "state":
            blind = next(other for other in rows if other["policy"] == BLIND)
            target = f"from pixels, at most half of {BLIND}'s exploitability"
            measured, bar = row["exploitability"]["high"], blind["exploitability"]["low"] / 2
            met = measured <= bar
        else:
            continue
        yield target, env_id, row["policy"], measured, round(bar, 6), met
