"""Results as text cells, for the terminal, the summary and the HTML report alike."""

from collections.abc import Mapping
from typing import Any

from swarmenv_audits.claims import HEADLINES, Claim
from swarmenv_audits.scales import PAPER
from swarmenv_audits.verdicts import STANDS, UNSTATED, UNTRIED, VERDICTS

Cells = tuple[list[str], list[list[str]]]
"""A header, and rows."""
CLAIM_HEADER = ["result", "paper", "ours", "off by", "95% interval", "basis", "verdict"]
DIFFERENCES = {
    STANDS: "Differences that stand under every reading tried",
    UNSTATED: "Differences that something unstated can account for",
    UNTRIED: "Differences with no other reading tried",
    None: "Differences in audits kept from an earlier format",
}


def cell(value: Any) -> str:
    """One entry of a table."""
    if value is None:
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:z.4f}"
    return f"{value:,}" if isinstance(value, int) else str(value)


def cells(table: Mapping[str, Any]) -> Cells:
    """An audit's table. A column with `_low` and `_high` companions takes them in as an interval."""
    names = list(table["rows"][0])
    spans = [name for name in names if f"{name}_low" in names]
    shown = [name for name in names if not any(name in (f"{s}_low", f"{s}_high") for s in spans)]

    def text(row: Mapping[str, Any], name: str) -> str:
        margin = f" ± {cell((row[f'{name}_high'] - row[f'{name}_low']) / 2)}" if name in spans else ""
        return cell(row[name]) + margin

    return shown, [[text(row, name) for name in shown] for row in table["rows"]]


def like_paper(claim: Claim, value: Any, sign: str = "") -> str:
    """A figure of ours, written as the paper writes its own."""
    if not isinstance(value, float):
        return cell(value)
    printed = claim["printed"]
    decimals = len(printed.removesuffix("%").partition(".")[2])
    if printed.endswith("%"):
        return f"{value:{sign}z.{decimals}%}"
    return f"{value:{sign}z.{4 if claim['kind'] in ('gap', 'drop') else decimals}f}"


def claim_row(claim: Claim) -> list[str]:
    """The cells under CLAIM_HEADER. A repeated choice has its share for an interval."""
    interval = " to ".join(like_paper(claim, bound) for bound in claim["interval"] or ())
    if "share" in claim:
        interval = f"paper's in {claim['share']:.0%}"
    ours, relative = like_paper(claim, claim["ours"]), claim["relative_difference"]
    off = "" if relative is None else f"{relative:+z.1%}"
    return [claim["label"], claim["printed"], ours, off, interval, claim["basis"], claim["verdict"]]


def comparison(results: Mapping[str, Any]) -> Cells:
    """Every claim."""
    return CLAIM_HEADER, [claim_row(claim) for claim in results["claims"]]


def headlines(results: Mapping[str, Any]) -> Cells:
    """The opening table: the fixed-policy and MW results, or if the audits have none, all of theirs."""
    by_id = {claim["id"]: claim for claim in results["claims"]}
    shown = [by_id[name] for name in HEADLINES if name in by_id] or by_id.values()
    return ["result", "paper", "ours", "difference", "basis", "verdict"], [headline(c) for c in shown]


def headline(claim: Claim) -> list[str]:
    """A row of the opening table."""
    ours, difference = like_paper(claim, claim["ours"]), ""
    if "share" in claim and claim["ours"] == claim["paper"]:
        ours += f", in {claim['share']:.0%}"
    if claim["relative_difference"] is not None:
        difference = like_paper(claim, claim["ours"] - claim["paper"], "+")
    return [claim["label"], claim["printed"], ours, difference, claim["basis"], claim["verdict"]]


def about(results: Mapping[str, Any]) -> str:
    """Describe what was run."""
    variant = f", variant {results['variant']['digest'][:12]}" if results["variant"] else ""
    run = f"{results['scale']} scale, on {results['device']}, sketch {results['sketch']['digest'][:12]}{variant}"
    return ", ".join([run, *study(results)])


def study(results: Mapping[str, Any]) -> list[str]:
    """Name each choice of the study that is not the paper's."""
    return [f"{name} {value}" for name, value in results["study"].items() if value != PAPER.to_dict()[name]]


def differences(results: Mapping[str, Any]) -> dict[str, list[Claim]]:
    """The claims that differ, under a heading for each account of the difference."""
    differing = [claim for claim in results["claims"] if claim["verdict"] == "differs"]
    groups = {
        title: [c for c in differing if c.get("difference") == key] for key, title in DIFFERENCES.items()
    }
    return {title: group for title, group in groups.items() if group}


def checks(results: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Every audit's checks of the paper's theorems."""
    return [row for audit in results["audits"].values() for row in audit.get("checks", ())]


def inherited(results: Mapping[str, Any]) -> list[str]:
    """Say, for each other release, which audits of the report were run with it."""
    names: dict[tuple[str, bool], list[str]] = {}
    for name, origin in results["origins"].items():
        names.setdefault((origin["swarmenv"], origin["version"] == 1), []).append(name)
    return [
        f"Kept from swarmenv {release}{', with its verdicts, which had no controls' * early}: {', '.join(kept)}."
        for (release, early), kept in names.items()
        if early or release != results["versions"]["swarmenv"]
    ]


def counts(results: Mapping[str, Any]) -> Cells:
    """How many claims of each basis have each verdict."""
    rows = [
        [group, *(str(count[verdict]) for verdict in VERDICTS)]
        for group, count in results["counts"].items()
        if any(count.values())
    ]
    return ["basis", *VERDICTS], rows


def costs(results: Mapping[str, Any]) -> Cells:
    """Each audit's time, and the first rank's peak memory up to its end."""
    rows = [
        [name, f"{audit['seconds']:.1f}", f"{audit['peak_gb']:.2f}", str(audit["ranks"])]
        for name, audit in results["audits"].items()
    ]
    return ["audit", "seconds", "peak GB", "processes"], rows
