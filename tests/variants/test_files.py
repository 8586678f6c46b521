"""A variant's fields and its file."""

import pickle
import random
import re
import unicodedata
from pathlib import Path

import gymnasium
import numpy as np
import pytest

from support import IDS, sized_variant
from swarmenv import Variant, evaluate, load_variant
from swarmenv.core.catalog import ENTRIES
from swarmenv.variants.fields import BASELINE_NAMES

VERSION_1 = Path(__file__).with_name("version1.toml")
TEXT = VERSION_1.read_text(encoding="utf-8")


def test_version_1_opens_whole():
    variant = load_variant(VERSION_1)
    assert len(variant.to_dict()) == 11
    assert variant.defender_formations == {"ring": "ring", "côté": ((0.2, -0.1), (0.2, 0.1))}
    assert (variant.jitter, variant.modes["hard"][0]) == (0.02, 0.9)
    assert variant.digest[:16] == "37f349d1d9f9fcc0"


@pytest.mark.parametrize(
    "variant",
    [Variant(), sized_variant(16, 3), Variant(modes={'a."b" \\ #é = 😀': [1e-9, 0, 1, 1 / 3, 0.5]})],
    ids=["empty", "large", "odd name"],
)
def test_saving_and_pickling_lose_nothing(variant, tmp_path):
    variant.save(tmp_path / "mine.toml")
    for again in (load_variant(tmp_path / "mine.toml"), pickle.loads(pickle.dumps(variant))):
        assert again == variant and repr(again) == repr(variant) and hash(again) == hash(variant)


def test_whatever_is_saved_loads(tmp_path):
    rng = random.Random(0)
    pieces = [
        *"\"'\\#=.[]{}, é無😀±Ж",
        '"""',
        "'''",
        "a" * 95,
        "." * 9,
        "coding=latin_1 ",
        "format_version",
        "e\u0301",
    ]
    for _ in range(300):
        name = "x" * rng.randrange(2) + "".join(rng.choices(pieces, k=rng.randint(1, 6))) + "y"
        variant = Variant(defender_formations={name: rng.choice(["ring", [[0, 1e-7]] * rng.randint(1, 20)])})
        (tmp_path / "mine.toml").write_text(variant.to_toml(), "utf-8")
        assert load_variant(tmp_path / "mine.toml") == variant, name


@pytest.mark.parametrize(
    "text",
    ["阵" * 10**5, "a" * 10**6, '"\\' * 10**5, "a." * 10**5 + "b = 1", 'a = """ " """, "b".' * 10**4],
    ids=range(5),
)
def test_long_words_and_keys_are_refused_at_once(text, tmp_path):
    (tmp_path / "bad.toml").write_text(f"format_version = 1\n{text}", "utf-8")
    with pytest.raises(ValueError, match=r"not valid TOML|too many dots"):
        load_variant(tmp_path / "bad.toml")


@pytest.mark.parametrize(
    ("env_id", "fields", "message"),
    [
        ("Formation-v0", {"defender_formations": {"a": [[-0.3, 0], [0, 0]]}}, r"'a' reaches \[-0.05, 0.5\]"),
        ("Formation-v0", {"asset": [0.8, 0.5]}, "'line' reaches"),
        (
            "FormationVaried-v0",
            {"attacker_formations": {"a": [[-0.4, -0.4], [0.4, 0.4]]}},
            "'a' is 1.13 across",
        ),
        ("Endurance-v0", {"attacker_formations": {"a": [[-0.4, -0.4], [0.4, 0.4]]}}, "'a' is 1.13 across"),
    ],
)
def test_a_formation_that_does_not_fit_is_refused(env_id, fields, message):
    with pytest.raises(ValueError, match=message):
        gymnasium.make(f"swarmenv/{env_id}", variant=Variant(**fields))
    on_the_edge = Variant(asset=[0.5, 0.5], defender_formations={"a": [[-0.5, 0.5], [0, 0]]})
    gymnasium.make(f"swarmenv/{env_id}", variant=on_the_edge)


@pytest.mark.parametrize(
    "data",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.replace("\n", "\r\n").encode("utf-8-sig"),
        TEXT.replace("\n", "\r").encode(),
        TEXT.replace("\n", "\r\n").encode("utf-16"),
        TEXT.replace(" = ", " =\xa0").encode("cp1252"),
        TEXT.replace('"côté"', "côté").encode(),
        unicodedata.normalize("NFD", TEXT).encode(),
        unicodedata.normalize("NFD", TEXT.replace('"côté"', "côté")).encode(),
        TEXT.replace("1.0", "1").replace("\n[m", '\n# l\'été = "é"\n[m').rstrip().encode(),
    ],
    ids=range(9),
)
def test_a_file_reads_the_same_as_editors_save_it(data, tmp_path):
    (tmp_path / "mine.toml").write_bytes(data)
    assert load_variant(tmp_path / "mine.toml") == load_variant(VERSION_1)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("effort_shift", "efort_shift", "unknown field 'efort_shift' (did you mean 'effort_shift'?)"),
        ("[modes]", "[mode]", "did you mean 'modes'"),
        ("format_version = 1", "format_version = 2", "format_version is 2"),
        ("format_version = 1", "format_version = true", "format_version is True"),
        ("format_version", "format_verison", "in place of 'format_verison'"),
        ("jitter = 0.02", "jitter = nan", "jitter must be a number from 0 to 0.25, not nan"),
        ("jitter = 0.02", "jitter = 0,02", "line 3, column 11), in 'jitter = 0,02'"),
        ("jitter = 0.02", 'jitter = "0.02"', "jitter must be a number"),
        ("jitter = 0.02", f"jitter = 1{'0' * 400}", "jitter must be a number"),
        ("[0.3, 0.45]", "[0.3]", "asset must be a list of 2 numbers, but it has 1"),
        ('= "ring"', '= "rnig"', "defender_formations.ring is the unknown formation 'rnig' (did you mean"),
        ("[0.4, 0.0]", "[4, 0.0]", "attacker_formations.hook[1][0] must be a number from -1 to 1"),
        ("calm = ", "nash = ", "'nash', which is a baseline's name"),
        ("hook", "line-full", "Endurance's name for 'line' at full effort"),
        ("calm = [0.6, 0.4, 0.4, 0.2, 0.6, 0.6]", "", "policies must have 1 to 16 moves, but it has 0"),
        ("hard = ", "stock_share = 0.3\nhard = ", "put it above the first [table]"),
    ],
    ids=range(16),
)
def test_a_bad_file_is_refused_by_its_field(old, new, message, tmp_path):
    (tmp_path / "bad.toml").write_text(TEXT.replace(old, new), encoding="utf-8")
    with pytest.raises(ValueError, match=f"bad.toml.*{re.escape(message)}"):
        load_variant(tmp_path / "bad.toml")


@pytest.mark.parametrize(("source", "cause"), [("none.toml", "no such"), (".", "a folder"), (3, "not 3")])
def test_what_is_no_variant(source, cause):
    with pytest.raises(ValueError, match=cause):
        load_variant(source)


def test_a_variant_keeps_its_own_copy_and_its_order():
    rows = {"a": np.full(5, 0.5), "b": np.zeros(5)}
    variant, turned = Variant(modes=rows), Variant(modes=dict(reversed(rows.items())))
    rows["a"][0] = 1
    assert variant.modes["a"][0] == 0.5 and variant != turned
    with pytest.raises(TypeError):
        variant.modes["c"] = variant.modes["a"]


@pytest.mark.parametrize(
    ("env_id", "field", "move", "name"),
    [
        ("Endurance-v0", "defender_formations", "ring", "blind"),
        ("Markov-v0", "policies", [0.3] * 6, "quick-search"),
    ],
)
def test_a_move_named_like_a_newer_baseline_is_still_that_move(env_id, field, move, name):
    other = "wedge" if isinstance(move, str) else [0.7] * 6
    ours, renamed = (
        evaluate(env_id, one, variant={field: {one: move, "b": other}}, episodes=2, solved=0).value
        for one in (name, "a")
    )
    assert ours == renamed


def test_no_move_can_take_a_baselines_name():
    assert {name for one in IDS for name in ENTRIES[one].part("baselines").NAMES} | {
        "uniform"
    } == BASELINE_NAMES | {"blind", "quick-search"}  # Stored variants may have such a move, which then wins.
