"""`swarmenv bench coco`, on a file too small to meet its target."""

import json

from swarmenv_audits.bench import coco


def test_the_benchmark_reports_a_miss(cli, monkeypatch):
    monkeypatch.setattr(coco, "CASES", {"small": (70, 3)})
    status, out, _ = cli("bench", "coco", "--json")
    (row,) = json.loads(out)["memory"]
    assert (status, row["boxes"], row["met"]) == (0, 70, False)
    assert 10e6 < row["peak_bytes"] < 150e6  # the child's own, not that of this process with torch loaded
