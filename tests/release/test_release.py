"""Each release's recording still holds. A failure needs a repair or a new -vN, never a new recording.

Only a break that CHANGELOG.md explains may take a name or a snippet out of a recording.
"""

import json
import re
from pathlib import Path

import pytest

import released
from snippets import run_page, text
from support import IDS

HERE = Path(__file__).parent
RELEASES = pytest.mark.parametrize(
    "release", [p.parent for p in HERE.glob("*/flags.json")], ids=lambda p: p.name
)
NEW_DEFAULTS = {("swarmenv audit", "--keep"): "True", ("swarmenv train", "--sketch"): "default"}
"""The changelog has an upgrade step for --keep. A --sketch that is not typed is still left to the recipe."""
NUMBER = re.compile(r"-?\d+\.(\d+)")


def recorded(release, name):
    return json.loads((release / f"{name}.json").read_text())


def accepts(now, then):
    """Whether every call that fitted the parameters `then` means the same with the parameters `now`."""
    if then[-1:] == ["*"] and "*" not in now:  # Unnamed arguments may be given names.
        return now[: len(then) - 1] == then[:-1] and len(now) >= len(then)
    leading = [p for p in then[: then.index("*") if "*" in then else None] if p != "**"]
    kept = all(p in now or any(q.startswith(f"{p}=") for q in now) for p in then)
    in_order = [p.split("=")[0] for p in now[: len(leading)]] == [p.split("=")[0] for p in leading]
    return kept and in_order and all("=" in p or p in then or p[0] == "*" for p in now)


@pytest.mark.parametrize(
    ("now", "fits"),
    [
        (["a", "b=1", "c=2"], True),
        (["a=0", "b=1", "*", "c=2"], True),
        (["a", "b=2"], False),
        (["a", "c=2", "b=1"], False),
        (["a", "*", "b=1"], False),
        (["a", "b=1", "*", "c"], False),
    ],
)
def test_what_counts_as_a_break(now, fits):
    assert accepts(now, ["a", "b=1"]) == fits


@pytest.mark.parametrize("names", sorted(HERE.glob("*/documented.json")), ids=lambda p: p.parent.name)
def test_documented_names_and_their_parameters(names):
    changed = []
    for name, then in json.loads(text(names)).items():
        now = released.parameters(released.lookup(name))
        if then is not None and not accepts(now, then):
            changed.append(f"{name}: {then} became {now}")
    assert not changed


def test_the_reference_names_what_exists():
    assert released.documented()["swarmenv.batch.stream.Moments.mean"] is None
    with pytest.raises(AttributeError):
        released.lookup("swarmenv.Game.nothing")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning:minari")
@pytest.mark.parametrize(
    "page", sorted(HERE.glob("*/manual/*.md")), ids=lambda p: f"{p.parents[1].name}-{p.name}"
)
def test_the_released_manuals_programs(page, scratch, cli):
    if page.name != "own_game.md" and text(page) == released.programs().get(page.name):
        pytest.skip("today's manual has the same snippets, and its own test runs them")
    run_page(page, cli)


@RELEASES
def test_flags(release):
    now = released.flags()
    for command, then in recorded(release, "flags").items():
        expected = {flag: NEW_DEFAULTS.get((command, flag), default) for flag, default in then.items()}
        assert {flag: now[command].get(flag) for flag in then} == expected, command


@pytest.mark.parametrize("env_id", IDS)
def test_whole_episode(env_id):
    path = min(HERE.glob(f"*/{env_id}.txt"))
    for now, then in zip(
        released.playthrough(env_id).splitlines(), path.read_text().splitlines(), strict=True
    ):
        assert NUMBER.sub("#", now) == NUMBER.sub("#", then)
        for a, b in zip(NUMBER.finditer(now), NUMBER.finditer(then), strict=True):
            # The last digit may round either way. Images, given to two digits, may move by a grey level.
            tolerance = 0.3 if len(b[1]) == 2 else 1.5 * 10.0 ** -len(b[1])
            assert float(a[0]) == pytest.approx(float(b[0]), abs=tolerance), then
