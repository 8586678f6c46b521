"""The figures that the README and the manual quote are those of the published audit.

After publishing a new one, a failure here gives the text that a page should have.
"""

import re
from pathlib import Path

from swarmenv_audits import display, plain_words, results

ROOT = Path(__file__).parents[2]
PUBLISHED = results.read(ROOT / "audits" / "results")
CLAIMS = {claim["id"]: claim for claim in PUBLISHED["claims"]}
TABLES = {
    name: table["rows"] for audit in PUBLISHED["audits"].values() for name, table in audit["tables"].items()
}
SELECTED = "FieldOptimizedOneTwentyEight"


def lacking(page, *texts):
    words = " ".join((ROOT / page).read_text("utf-8").split())
    return [text for text in texts if text not in words]


def rows(table, **where):
    return [row for row in TABLES[table] if where.items() <= row.items()]


def cells(*texts):
    return f"| {' | '.join(texts)} |"


def reading(row):
    untuned, gain = row["accuracy_128"], row["selected_accuracy_gain"]
    return cells(f"{untuned:.1%}", f"{untuned + gain:.1%}", f"{100 * gain:.1f}", f"{row['error_wide']:.3f}")


def test_the_main_table_and_the_totals():
    page = "README.md"
    table = re.search(r"^\| Result \| Paper .*\n.*\n((?:\|.*\n)+)", (ROOT / page).read_text("utf-8"), re.M)[1]
    published = {row[0]: cells(*row[:3], *row[4:]) for row in display.headlines(PUBLISHED)[1]}
    assert table.splitlines() == [published[line.split(" | ")[0][2:]] for line in table.splitlines()]
    assert lacking(page, plain_words.totals(PUBLISHED)) == []


def test_what_does_not_reproduce():
    ours, gain, posterior = (
        TABLES["field_readings"][0],
        CLAIMS[f"{SELECTED}LossGain"],
        CLAIMS["RemoteStrategyPosteriorError"],
    )
    accuracies = (
        CLAIMS[name]["printed"] for name in ("FieldResolutionOneTwentyEightAccuracy", f"{SELECTED}Accuracy")
    )
    texts = (
        cells("the paper", *accuracies, f"{100 * gain['paper']:.1f}", CLAIMS[f"{SELECTED}Error"]["printed"]),
        f"| ours {reading(ours)} {gain['verdict']} |",
        f"itself loses {100 * (ours['accuracy_128'] - ours['accuracy_wide']):.1f} points",
        f"error is {posterior['ours']:.3f}, for the paper's {posterior['printed']}",
    )
    assert lacking("docs/reproduction.md", *texts) == []
    assert (CLAIMS["RemoteStrategyFusionError"]["verdict"], posterior["verdict"]) == ("match", "inconclusive")
    paper, wider = TABLES["formation_tuning"]
    assert paper["share_at_largest_offset"] == 1 and wider["tuned"] > paper["tuned"]


def test_the_adopted_readings():
    standardised, joined = rows("field_readings", basis="adopted")
    (sweep,) = rows("scale_readings", reading="joined pincer (adopted)")
    texts = f"pixels {reading(standardised)}", f"pincer` {reading(joined)}", f"gap to {sweep['mean_gap']:.4f}"
    assert lacking("docs/reproduction.md", *texts, f"{joined['repeats']} times") == []
    errors = {row["sketch"]: row["fusion_error"] for row in TABLES["localizers_readings"][-4:]}
    paper = CLAIMS["RemoteStrategyFusionError"]["paper"]
    assert [name for name, error in errors.items() if abs(error - paper) <= 0.01] == ["default"]


def test_headroom():
    paper, varied = rows("headroom_formation", swarms="6v6", scenarios=2000)
    gains = (f"{row['gain']:.3f}" for row in rows("headroom_markov", scenarios=2000))
    texts = [
        cells(f"{paper['mixed']:.0%}", f"{varied['mixed']:.0%}"),
        cells(f"{paper['blind_exploitability']:.4f}", f"{varied['blind_exploitability']:.3f}"),
        cells(*gains),
    ]
    for role in ("defender", "attacker"):
        raster, *others, state = (row[role] for row in TABLES["headroom_floors"])
        texts.append(cells(role, f"{raster:.3f}", *(f"{x:.4f}" for x in others), f"{round(state, 4):zg}"))
    for name in (
        "first equilibrium, held",
        "right efforts, random formations",
        "likeliest move, never mixed",
    ):
        (row,) = rows("headroom_endurance", policy=name)
        texts.append(cells(f"{row['defender']:.3f}", f"{row['attacker']:.3f}"))
    assert lacking("docs/reproduction.md", *texts) == []
