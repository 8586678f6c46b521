"""The Markov game's scores."""

from swarmenv import policies
from swarmenv.arrays import Array
from swarmenv.batch.env import ArrayEnv
from swarmenv.evaluation.trial import Scores, Trial
from swarmenv.games import markov
from swarmenv.policies import Player
from swarmenv.policies.baseline import BEST_RESPONSE


def score(trial: Trial) -> Scores:
    """V, survival and the last state from sampled moves; with `search`, a bound on the worst case."""
    other = policies.other_role(trial.role)

    def measure(seeds: range) -> dict[str, Array]:
        found = _played(trial.started(seeds), trial.players, trial.role)
        if trial.search:
            searched = {**trial.players, other: Player(BEST_RESPONSE, other, trial.game)}
            found["security"] = _played(trial.started(seeds), searched, trial.role)["value"]
        return found

    totals = trial.total(measure, trial.seeds)
    final = totals.pop("final_state").mean.tolist()
    return Scores(totals, {"final_state": dict(zip(markov.STATE_SYMBOLS, final, strict=True))})


def _played(env: ArrayEnv, players: dict[str, Player], role: str) -> dict[str, Array]:
    sign, turn = 1.0 if role == "defender" else -1.0, env.turn()
    value, survived = 0.0, markov.alive(turn.state.coordinates)
    for weight in markov.discounts(env.max_cycles).tolist():
        defence, attack = policies.strategies(turn, players["defender"], players["attacker"])
        utility, _ = env.play(turn.sample("defender", defence), turn.sample("attacker", attack))
        turn = env.turn()
        value, survived = value + sign * weight * utility, survived & markov.alive(turn.state.coordinates)
    return {"value": value, "survival": survived, "final_state": turn.state.coordinates}
