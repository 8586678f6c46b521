"""What a run does not reproduce, in sentences. Every figure in them comes from its results."""

from collections.abc import Mapping
from typing import Any

from swarmenv_audits.claims import HEADLINES, Claim
from swarmenv_audits.display import Cells, headline, like_paper
from swarmenv_audits.verdicts import DIFFERS, INCONCLUSIVE, MATCH, NOT_COMPARABLE

TITLE = "What does not reproduce"
TERMS = (
    "A screen is a line of defenders, and its figure is its worst-case payoff. MW is the multiplicative-weights "
    "solver, and its gap is how far it ends from equilibrium. The sweep runs it on games with random capabilities."
)
_ACCURACY_GAIN, _TUNED_ERROR = "FieldOptimizedOneTwentyEightLossGain", "FieldOptimizedOneTwentyEightError"
_HOTSPOTS = {
    "FieldResolutionThirtyTwoError": "at 32 pixels a side",
    "FieldResolutionOneTwentyEightError": "at 128 pixels a side",
    _TUNED_ERROR: "at 128 with the tuned blur",
}


def shortfalls(results: Mapping[str, Any]) -> list[str]:
    """A paragraph for each main finding that differs, the accuracy gain first. The last counts the `lesser` ones."""
    differing = {claim["id"]: claim for claim in results["claims"] if claim["verdict"] == DIFFERS}
    said = []
    if gain := differing.pop(_ACCURACY_GAIN, None):
        said.append(_accuracy_gain(gain, _readings(results)))
    readings = _readings(results) if _TUNED_ERROR in differing else []
    errors = [
        f"{_pair(differing.pop(name))} {where}" for name, where in _HOTSPOTS.items() if name in differing
    ]
    if errors:
        joined = [row["error_wide"] for row in readings if row["attacks"] == "joined pincer"]
        said.append(
            f"Finding the point of greatest risk in an image. The error is {'; '.join(errors)}. It depends on "
            "the attackers' formations, which the paper does not give."
            + "".join(
                f" An adopted reading, the joined pincer, gives {x:.3f} with the paper's blur."
                for x in joined
            )
        )
    if opening := [differing.pop(name) for name in HEADLINES if name in differing]:
        said.append(f"Results of the table above that differ: {len(opening)}.")
    if differing:
        said.append(f"{'Other results' if said else 'Results'} that differ: {len(differing)}.")
    return said or ["No result of this run differs from the paper's."]


def totals(results: Mapping[str, Any]) -> str:
    """Count the matches, and the predicted results apart, since only their matches are evidence."""
    every, calibrated, predicted = map(results["counts"].get, ("all results", "calibrated", "predicted"))
    said = f"Of {sum(every.values())} results, {every[MATCH]} match, {calibrated[MATCH]} of them calibrated."
    if not any(predicted.values()):
        return f"{said} None is predicted."
    return (
        f"{said} Of the {sum(predicted.values())} predicted, {predicted[MATCH]} match, {predicted[INCONCLUSIVE]} are "
        f"inconclusive and {predicted[DIFFERS]} differ."
    )


def lesser(results: Mapping[str, Any]) -> Cells:
    """List the results that differ from the paper's, and that no paragraph of the summary explains."""
    told = (_ACCURACY_GAIN, *_HOTSPOTS, *HEADLINES)
    rest = [claim for claim in results["claims"] if claim["verdict"] == DIFFERS and claim["id"] not in told]
    return ["result", "paper", "ours"], [headline(claim)[:3] for claim in rest]


def caveat(results: Mapping[str, Any]) -> str:
    """How far the opening table's agreement counts as evidence."""
    shown = [claim for claim in results["claims"] if claim["id"] in HEADLINES]
    seen = {claim[key] for claim in shown for key in ("basis", "verdict")}
    meanings = {
        "calibrated": "we fitted a constant to the figure",
        "extrapolated": "it rests on the 6v6 fit",
        "adopted": "we chose our reading with the figure in view",
        "predicted": "we did nothing to meet it",
        "variant": "the constants are the variant's",
        INCONCLUSIVE: "a control, such as random payoffs, passes too",
        NOT_COMPARABLE: "this run lacks a move or a size that it needs",
    }
    return " ".join(f"{word.capitalize()}: {meaning}." for word, meaning in meanings.items() if word in seen)


def _readings(results: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The field audit's figures under each reading, ours first."""
    return results["audits"]["field"]["tables"]["field_readings"]["rows"]


def _accuracy_gain(claim: Claim, readings: list[dict[str, Any]]) -> str:
    ours = readings[0]
    said = (
        "The gain in accuracy. The paper says that tuning the blur of a 128-pixel image lets a classifier tell who is "
        f"winning {100 * claim['paper']:.1f} points more often. We find {100 * claim['ours']:+z.1f} points with the "
        f"blur that we select, and {100 * (ours['accuracy_wide'] - ours['accuracy_128']):+z.1f} with the paper's."
    )
    return said + "".join(
        f" An adopted reading, with standardised pixels, gives {100 * row['selected_accuracy_gain']:+z.1f}, and its "
        f"untuned accuracy is {row['accuracy_128']:.1%} where ours is {ours['accuracy_128']:.1%}."
        for row in readings
        if row.get("standardised")
    )


def _pair(claim: Claim) -> str:
    return f"{like_paper(claim, claim['ours'])} for the paper's {claim['printed']}"
