"""The files of a report, all drawn from its results."""

import json

from swarmenv.outputs import csv_text
from swarmenv_audits.context import Setup
from swarmenv_audits.report import figures, pages, pictures
from swarmenv_audits.results import FILE, Results

_CLAIM_COLUMNS = (
    "id",
    "audit",
    "label",
    "kind",
    "paper",
    "ours",
    "relative_difference",
    "low",
    "high",
    "basis",
    "verdict",
    "difference",
    "reason",
)


def render(results: Results, setup: Setup) -> dict[str, bytes | str]:
    """The contents of a report's files, by name. They are also listed in `results`."""
    files: dict[str, bytes | str] = {}
    for audit in results["audits"].values():
        for name, table in audit["tables"].items():
            files[f"tables/{name}.csv"] = csv_text(table["rows"][0], table["rows"])
    claims = [c | dict(zip(("low", "high"), c["interval"] or (), strict=False)) for c in results["claims"]]
    files["tables/claims.csv"] = csv_text(_CLAIM_COLUMNS, claims)

    images = figures.draw(results) + (pictures.draw(setup) if "equalization" in results["audits"] else [])
    files |= {f"figures/{name}": data for image in images for name, data in image.files.items()}
    files |= {"report.html": pages.html(results, images), "summary.md": pages.markdown(results)}
    results["files"] = sorted([FILE, *files])
    return files | {FILE: json.dumps(results, indent=1, allow_nan=False) + "\n"}
