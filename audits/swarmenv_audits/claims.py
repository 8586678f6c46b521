"""The comparison with the paper. This module alone reads `paper.csv`, which has a row for each of its figures."""

import csv
from collections import Counter
from collections.abc import Iterable, Mapping
from importlib.resources import files
from typing import Any

from swarmenv_audits.scales import PAPER
from swarmenv_audits.verdicts import NOT_COMPARABLE, VERDICTS, Measured, decide

Claim = dict[str, Any]

BASES = {
    "predicted": "nothing was fitted to it, or chosen with it in view",
    "extrapolated": "it rests on constants fitted at 6v6, and on a definition chosen with it in view",
    "adopted": "it was not fitted, but we took this reading after seeing what several gave",
    "calibrated": "a constant was fitted to it",
    "defined": "the paper gives no formula, so ours stands in",
    "arithmetic": "it follows from a formula alone, with no experiment",
    "variant": "it was played with a variant's constants, which may have been chosen with it in view",
}
_OUR_FITS = ("predicted", "extrapolated", "adopted", "calibrated")
"""The bases that hold only for the built-in constants."""
HEADLINES = (
    "MeanFixedScreenValue",
    "MeanTunedScreenValue",
    "ThirtyTwoFixedScreenValue",
    "ThirtyTwoTunedScreenValue",
    "MarkovBestPolicy",
    "MarkovBestValue",
    "RemoteMarkovBestPolicy",
    "RemoteMarkovBestValue",
    "RemoteMarkovGain",
    "MeanSaddleGap",
    "RemoteGpuMeanGap",
    "RemoteGpuMeanValue",
)
"""The fixed-policy and multiplicative-weights results, in the order in which every output opens with them."""
LEFT_OUT = (
    "The Lean and Coq files, which we do not have. The inequality that they are said to prove is checked "
    "numerically.",
    "The paper's code, Docker build and ancillary files, among them its reference-evidence and "
    "language-comparison tables. We do not have these either.",
    "The Sheffield, Stanford Drone and Anti-UAV data, from which the paper derives no payoff.",
    "Its GPU's time and memory, and its photographs: our pictures have drawn backgrounds.",
    "The proofs, and what the paper says of the works that it cites.",
    "The reproducibility proposition and the equalization lemma, which the test suite checks. The linkage "
    "theorem joins two bounds that are checked to a Hoeffding bound, which readout_accuracy only evaluates.",
)
_OURS_FROM_COST = {"time": "seconds", "memory": "peak_gb"}
_NEVER_COMPARABLE = ("input", "picture", *_OURS_FROM_COST)
_GROWS_WITH_SAMPLE = "RemoteGpuMaxGap"


def paper_table() -> list[dict[str, str]]:
    """The paper's figures as printed.

    Each has its audit, kind and basis, what it `needs` of a study, the `cause` that a difference may have, and a
    `note` that holds whatever the verdict.
    """
    return list(csv.DictReader((files("swarmenv_audits") / "paper.csv").read_text("utf-8").splitlines()))


def compare(audit: str, results: Mapping[str, Any]) -> list[Claim]:
    """Judge the claims of one audit in the results."""
    rows = [row for row in paper_table() if row["audit"] == audit]
    if results["variant"]:
        rows = [row | {"basis": "variant"} if row["basis"] in _OUR_FITS else row for row in rows]
    return [judge(row, _measure(row, results)) for row in rows]


def judge(row: Mapping[str, str], measure: Measured) -> Claim:
    """One row of the paper's table against our measure."""
    kind, paper, ours = row["kind"], _parse(row["printed"]), measure["value"]
    options = measure.get("options") or dict(measure.get("shares", ()))
    obstacle = measure.get("unposed") or (row["cause"] if kind in _NEVER_COMPARABLE else "")
    if options and paper not in options:
        obstacle = f"the variant does not offer the paper's choice, {paper}"
    if obstacle:
        outcome = {"verdict": NOT_COMPARABLE, "reason": obstacle}
    else:
        outcome = decide(kind, paper, measure, row["cause"])
        outcome["reason"] = "; ".join(filter(None, (row["note"], outcome["reason"])))
    return {
        "id": row["id"],
        "paper": paper,
        "ours": ours,
        "relative_difference": None if obstacle else relative_difference(ours, paper),
        "interval": measure.get("interval"),
        "basis": row["basis"],
        **outcome,
        **{name: row[name] for name in ("audit", "label", "kind", "printed")},
    }


def relative_difference(ours: Any, paper: Any) -> float | None:
    """Ours less the paper's, over the paper's; None for words, and where we have no figure."""
    return None if isinstance(paper, str) or ours is None else round((ours - paper) / paper, 8) + 0.0


def tally(claims: Iterable[Claim]) -> dict[str, dict[str, int]]:
    """Count the verdicts, by basis and in all."""
    counts = Counter(
        (group, claim["verdict"]) for claim in claims for group in (claim["basis"], "all results")
    )
    return {
        group: {verdict: counts[group, verdict] for verdict in VERDICTS} for group in (*BASES, "all results")
    }


def _measure(row: Mapping[str, str], results: Mapping[str, Any]) -> Measured:
    """Our measure for a row. Its `unposed` says why it cannot be set against the paper's, if it cannot."""
    audit = results["audits"][row["audit"]]
    for name, needed in map(str.split, filter(None, row["needs"].split(";"))):
        ours = results["study"][name]
        papers = list(getattr(PAPER, name)) if needed == "all" else [int(needed)]
        if ours != papers and (needed == "all" or papers[0] not in ours):
            return {"value": None, "unposed": f"it needs {name} {papers}, and this run has {ours}"}
    if row["kind"] in _OURS_FROM_COST:
        return {"value": audit[_OURS_FROM_COST[row["kind"]]]}
    measure = audit["measures"].get(row["id"]) or {"value": None, "unposed": audit["unposed"]}
    if row["id"] == _GROWS_WITH_SAMPLE and results["scale"] != "server":
        return measure | {"unposed": "a maximum needs the paper's sample size"}
    return measure


def _parse(printed: str) -> Any:
    digits = printed.replace(",", "").removesuffix("%")
    if not digits.replace(".", "").isdecimal():
        return printed
    if printed.endswith("%"):
        return round(float(digits) / 100, 8)
    return int(digits) if digits.isdecimal() else float(digits)
