"""Saying why a score is missing, or weaker than usual."""

from collections.abc import Iterator

from swarmenv.evaluation.generic import Scorer
from swarmenv.evaluation.plans import steady
from swarmenv.evaluation.response import Against
from swarmenv.evaluation.result import ENCLOSED, EXACT, LOWER_BOUND
from swarmenv.evaluation.trial import Trial
from swarmenv.policies import other_role

ADVICE = (
    "return the probabilities themselves, as a function of each observation alone; for a draw in each episode use "
    "swarmenv.Mixture, and for memory set `remembers = True`"
)


def notes(scorer: Scorer, trial: Trial, method: str | None) -> Iterator[str]:
    """The parts of an `Evaluation`'s note."""
    if scorer.obstacle:
        yield f"there is only the value from sampled moves, since {scorer.obstacle}"
    for role, player in trial.players.items():
        other, lost = trial.players[other_role(role)], "worst case" if role == trial.role else "nash_conv"
        so = f"so the value is from sampled moves and there is no exact {lost}"
        if player.responds:
            if scorer.obstacle or other.erratic or len(other.members) > 1:
                yield "best-response answered one round at a time, and a true response may gain more"
        elif isinstance(player.policy, Against):
            if not steady(other, scorer.rounds):
                yield f"best-response was fitted to the {other.role}'s play, and an exact response may gain more"
            elif scorer.method(other) == ENCLOSED and method != EXACT:
                yield "best-response inferred the member from past moves, and an exact response may gain more"
            if role == trial.role and not scorer.method(player):
                yield "best-response follows a plan here, and has no worst case of its own"
        elif player.fault and not (player.remembers and scorer.rounds > 1):
            yield f"the {role} {player.fault}, {so}: {ADVICE}"
        elif not steady(player, scorer.rounds):
            yield f"the {role} played with memory, {so}"
    if method == LOWER_BOUND:
        yield "the exploitability is what a response that was fitted to its play attained in fresh episodes"
