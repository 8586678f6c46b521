"""`results.json`: everything that a report is drawn from.

After the `header` come `counts` of verdicts, `claims`, each of the `audits` (tables, measures, checks and cost), and
their `origins`: the release and format that made each. A claim has `id`, `paper`, `ours`, `relative_difference`,
`interval`, `basis`, `verdict` and `reason`. One that differs has its `difference`, one of a single seed the paper's
`percentile` among ours, and a repeated choice the `share` of repeats that agree. `ours` is null if the run cannot
pose it. Format 2 added controls, format 3 the variant and the localizers at 32v32, and format 4 the study. Format 4
also joined the sketch's two digests, and has no claims that only repeat a setting.
"""

import json
import platform
from collections.abc import Collection
from importlib.metadata import version
from pathlib import Path
from typing import Any

import swarmenv
from swarmenv.core.catalog import ENV_IDS
from swarmenv.sketch.core import joint_digest
from swarmenv_audits import claims
from swarmenv_audits.context import Setup
from swarmenv_audits.scales import NAMES, PAPER

FORMAT = "swarmenv-audit"
VERSION = 4
_JUDGED_AGAIN = 3
"""Audits of earlier formats followed other readings, so today's bases would be untrue of them."""
FILE = "results.json"
Results = dict[str, Any]


def header(setup: Setup) -> Results:
    """What a run's results depend on."""
    packages = {name: version(name) for name in ("numpy", "numba", "torch", "scipy")}
    return {
        "format": FORMAT,
        "version": VERSION,
        "versions": {"swarmenv": swarmenv.__version__, "python": platform.python_version(), **packages},
        "environments": list(ENV_IDS),
        "device": setup.device,
        "scale": setup.scale.name,
        "sketch": {"digest": setup.sketch.digest},
        "variant": None if setup.variant is None else {"digest": setup.variant.digest},
        "study": setup.study.to_dict(),
    }


def assemble(
    setup: Setup, audits: dict[str, Any], old: Results | None = None, rerun: Collection[str] = ()
) -> Results:
    """The results of these audits, with their claims judged. Those not `rerun` were kept from `old`."""
    audits = {name: audits[name] for name in NAMES if name in audits}
    origins = {
        name: old["origins"][name]
        if old and name not in rerun
        else {"swarmenv": swarmenv.__version__, "version": VERSION}
        for name in audits
    }
    found = judged(
        {**header(setup), "origins": origins, "audits": audits, "claims": old["claims"] if old else []}
    )
    return {
        **header(setup),
        "origins": origins,
        "counts": claims.tally(found),
        "claims": found,
        "audits": audits,
    }


def judged(results: Results) -> list[claims.Claim]:
    """The claims by today's rules. An audit of an earlier format keeps its verdicts and bases."""
    found = []
    for name in results["audits"]:
        if results["origins"][name]["version"] < _JUDGED_AGAIN:
            found += [claim for claim in results["claims"] if claim["audit"] == name]
        else:
            found += claims.compare(name, results)
    return found


def read(folder: Path) -> Results | None:
    """The results in a folder, in today's format, or None if it holds none of ours."""
    try:
        found = json.loads((folder / FILE).read_bytes())
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError, ValueError, RecursionError):
        return None
    if not isinstance(found, dict) or found.get("format") != FORMAT or type(found.get("version")) is not int:
        return None
    if found["version"] > VERSION:
        raise ValueError(
            f"{folder / FILE} has format version {found['version']}, and this swarmenv reads up to {VERSION}; "
            "upgrade swarmenv, or choose another --out"
        )
    parts = {"versions": dict, "audits": dict, "claims": list, "files": list}
    parts |= {"origins": dict} if found["version"] > 1 else {}
    if not all(isinstance(found.get(name), kind) for name, kind in parts.items()):
        return None
    try:
        if found["version"] < 4:
            found["sketch"] = {
                "digest": joint_digest(found["sketch"]["digest"], found["sketch"]["prior_digest"])
            }
        found = _from_version_1(found) if found["version"] == 1 else found
        found = {"variant": None, "study": PAPER.to_dict(), **found, "version": VERSION}
        found["claims"] = [claim for claim in found["claims"] if claim["kind"] not in ("setting", "batch")]
        found["counts"] = claims.tally(found["claims"])
        return found if all("version" in found["origins"][name] for name in found["audits"]) else None
    except (KeyError, TypeError):
        return None


def _from_version_1(old: Results) -> Results:
    origin = {"swarmenv": old["versions"]["swarmenv"], "version": 1}
    found = [
        {**claim, "relative_difference": claims.relative_difference(claim["ours"], claim["paper"])}
        for claim in old["claims"]
    ]
    origins = dict.fromkeys(old["audits"], origin)
    return {**old, "version": VERSION, "origins": origins, "claims": found}


def outdated(old: Results | None) -> list[str]:
    """Name the audits of an earlier report that must be run again before their results are used."""
    return (
        [name for name, origin in old["origins"].items() if origin["version"] < _JUDGED_AGAIN] if old else []
    )


def kept(old: Results | None, setup: Setup) -> dict[str, Any]:
    """The audits of an earlier report, which must come from the same kind of run."""
    if old is None:
        return {}
    new = header(setup)
    pairs = {name: (old.get(name), new[name]) for name in ("scale", "sketch", "variant")}
    pairs |= {f"choice of {name}": (old["study"][name], value) for name, value in new["study"].items()}
    pairs["device"] = str(old.get("device")).split(":")[0], new["device"].split(":")[0]
    for name, (theirs, ours) in pairs.items():
        if theirs != ours:
            detail = "" if name in ("sketch", "variant") else f" ({theirs}, not {ours})"
            raise ValueError(
                f"the report in --out has another {name}{detail}; choose another --out, or give --no-keep to "
                "replace all its audits"
            )
    return dict(old["audits"])
