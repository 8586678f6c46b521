"""One whole run at the quick scale: no verdict and no figure may move unnoticed."""

import csv
import json
import re
from pathlib import Path

import pytest
from PIL import Image

from swarmenv import load_sketch
from swarmenv_audits import display, results
from swarmenv_audits.scales import NAMES

RECORDED = Path(__file__).with_name("quick.csv")
"""These columns of the run's tables/claims.csv, less the hardware's figures."""
PUBLISHED = Path(__file__).parents[2] / "audits" / "results"


def test_quick_run(cli, tmp_path):
    out = tmp_path / "report"
    status, printed, errors = cli("audit", "--scale", "quick", "--out", out, "--json")
    assert status == 0, errors
    found = json.loads(printed)
    assert found == json.loads((out / "results.json").read_text())
    assert list(tmp_path.iterdir()) == [out]
    assert (found["device"], found["sketch"]["digest"]) == ("cpu", load_sketch().digest)

    by_id = {claim["id"]: claim for claim in found["claims"]}
    assert len(by_id) == 69
    check_recorded(out / "tables" / "claims.csv")
    assert all(claim["difference"] != "untried" for claim in by_id.values() if claim["verdict"] == "differs")
    checks = display.checks(found)
    assert len({row["statement"] for row in checks}) == 7 and all(row["holds"] for row in checks)
    assert {name for audit in found["audits"].values() for name in audit["measures"]} <= set(by_id)
    assert all(claim["reason"] for claim in by_id.values() if claim["verdict"] != "match")
    check_files(out, found)


def check_recorded(path):
    ours, recorded = (
        {row["id"]: row for row in csv.DictReader(p.read_text("utf-8").splitlines())}
        for p in (path, RECORDED)
    )
    assert {name: ours[name]["verdict"] for name in recorded} == {
        n: r["verdict"] for n, r in recorded.items()
    }
    for name, row in recorded.items():
        # Rounding may tip a state's argmax or regime, which moves a mean over so few held-out states.
        margin = 0.01 if ours[name]["kind"] == "held-out" else 0.0011
        for column in ("ours", "low", "high"):
            if re.fullmatch(r"-?[\d.]+", row[column]):
                assert float(ours[name][column]) == pytest.approx(float(row[column]), abs=margin), name
            else:
                assert ours[name][column] == row[column], name


def check_files(out, found):
    for audit in found["audits"].values():
        for name, table in audit["tables"].items():
            with (out / "tables" / f"{name}.csv").open(encoding="utf-8") as file:
                assert list(csv.DictReader(file)) == [
                    {k: str(v) for k, v in r.items()} for r in table["rows"]
                ]
    images = [path for path in (out / "figures").iterdir() if path.suffix in (".png", ".jpg")]
    assert len(images) == 16
    for path in images:
        with Image.open(path) as image:
            darkest, lightest = image.convert("L").getextrema()
        assert lightest - darkest > 200

    page = (out / "report.html").read_text("utf-8")
    links = re.findall(r'(?:src|href)="([^"]*)"', page)
    assert sum(link.startswith("data:image/") for link in links) == len(images)
    assert {link[1:] for link in links if link.startswith("#")} <= set(re.findall(r'id="([^"]*)"', page))
    vectors = {
        f"figures/{path.stem}.{kind}" for path in images if path.suffix == ".png" for kind in ("pdf", "svg")
    }
    assert {link for link in links if not link.startswith(("#", "data:"))} == vectors
    assert all((out / name).is_file() for name in vectors)
    assert all(f'id="{claim["id"]}"' in page for claim in found["claims"])


def test_published_report_is_whole_and_judged_by_todays_rules():
    found = results.read(PUBLISHED)
    assert (found["scale"], tuple(found["audits"])) == ("server", NAMES)
    assert found["sketch"]["digest"] == load_sketch().digest
    assert found["claims"] == results.judged(found)
    check_files(PUBLISHED, found)
