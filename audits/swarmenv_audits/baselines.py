"""The scripted defenders of each game in one short table. `swarmenv evaluate` has the full ones."""

from itertools import chain, zip_longest
from typing import Any

from swarmenv.batch import open_game
from swarmenv.core.catalog import ENV_IDS
from swarmenv.evaluation import Evaluation, evaluate
from swarmenv.policies.scripted import listed_names
from swarmenv_audits.context import Setup

EPISODES = 1024


def table(setup: Setup) -> tuple[str, list[str], list[list[str]], str]:
    """A title, three columns for the first ID of each game with the best value at the top, and a note."""
    header, columns, solved, seen = [], [], [], set()
    options: dict[str, Any] = {"sketch": setup.sketch, "variant": setup.variant}
    for env_id in ENV_IDS:
        game = open_game(env_id, **options)
        if type(game) not in seen:
            seen.add(type(game))
            names = listed_names(game, "defender", {})
            scores = [
                evaluate(env_id, name, episodes=EPISODES, device=setup.device, **options) for name in names
            ]
            solved.append(f"{max(score.solved or 0 for score in scores):,} in {env_id}")
            header += [env_id, "value", "exploit."]
            columns.append([_cells(score) for score in sorted(scores, key=lambda one: -one.value.mean)])
    rows = [list(chain(*row)) for row in zip_longest(*columns, fillvalue=["", "", ""])]
    title = f"Value against the uniform attacker, over {EPISODES:,} scenarios (* sees the payoffs)"
    return title, header, rows, f"Scenarios for the exploitability: {', '.join(solved)}."


def _cells(score: Evaluation) -> list[str]:
    exploitability = "-" if score.exploitability is None else f"{score.exploitability.mean:z.4f}"
    return [score.policy + " *" * score.sees_matrix, f"{score.value.mean:z.4f}", exploitability]
