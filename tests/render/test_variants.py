"""Pictures and text of variants and of users' games."""

from itertools import combinations

import numpy as np
import pytest

from frames import Pennies, variant_of
from swarmenv.formation.picture import FIELD
from swarmenv.formation.picture.reading import Reading
from swarmenv.render import Viewer
from swarmenv.render.drawing import lettering, theme
from swarmenv.render.drawing.canvas import Canvas
from swarmenv.render.panels.backgrounds import Background
from swarmenv.render.panels.field import Field
from swarmenv.scenarios import EnduranceGame

LONG = "Très longue défense à Łódź, {side} {number}"


def last_moves(env):
    return env.step({role: len(names) - 1 for role, names in env.game.moves.items()})[1]["defender"]


def text_of(env):
    return Viewer().render(env.scene(), "ansi", 4)


@pytest.mark.parametrize("counts", [(1, 1), (4, 2), (8, 6), (1, 16), (16, 16)], ids=str)
@pytest.mark.parametrize("env_id", ["FormationVaried-v0", "Markov-v0", "Endurance-v0"])
def test_no_text_overlaps_or_leaves_the_frame(make, written, env_id, counts):
    env = make(env_id, variant=variant_of(*counts, LONG), max_cycles=4)
    last_moves(env)
    env.render()
    for text, box, _ in written:
        assert 0 <= box.x < box.right <= 1280 and 0 <= box.y < box.bottom <= 720, text
    for (one, a, _), (other, b, _) in combinations(written, 2):
        assert a.right <= b.x or b.right <= a.x or a.bottom <= b.y or b.bottom <= a.y, (one, other)
    texts = [text for text, _, _ in written]
    for names in env.game.moves.values():
        played = names[-1].removesuffix("-full")
        assert any(text.startswith(played) for text in texts)
        assert played[-4:] in text_of(env)


@pytest.mark.parametrize("env_id", ["FormationVaried-v0", "Endurance-v0"])
def test_a_large_matrix_names_the_equilibriums_moves(make, written, env_id):
    env = make(env_id, variant=variant_of(16, 11), obs_mode="payoffs")
    env.render()
    texts = [text for text, _, _ in written]
    for names, mix in zip(env.game.moves.values(), env.solve()[:2], strict=True):
        at = texts.index(names[mix.argmax()])
        assert (texts[at - 1], texts[at + 1]) == (str(mix.argmax() + 1), f"{mix.max():.0%}")


def test_the_text_has_every_payoff_and_the_picture_the_variants_asset(make):
    env = make(variant=variant_of(5, 7))
    reward = last_moves(env)
    rows = text_of(env).splitlines()[4:9]
    shown = [[float(cell.strip("[]")) for cell in row.split()[2:-1]] for row in rows]
    np.testing.assert_allclose(shown, env.payoff_matrix(), atol=5.1e-4)
    assert rows[-1].split()[-2] == f"[{reward:.3f}]"
    field = Field(Canvas(1280, 720), FIELD, Reading(env.scene()), Background())
    x, y = field.project(np.array([0.6, 0.4])).round().astype(int)
    assert tuple(env.render()[y, x]) == theme.INK


def test_efforts_follow_each_sides_number_of_formations(make):
    env = make("Endurance-v0", variant=variant_of(2, 6))
    for defender, attacker in ((2, 5), (1, 6)):
        env.step({"defender": defender, "attacker": attacker})
    assert [line.split("|")[0] for line in text_of(env).splitlines()[3:5]] == ["defender #.", "attacker .#"]


def test_accents_are_drawn():
    masks = {lettering.mask(letter, 14).tobytes() for letter in ("e", "é", "è", "ø", "?")}
    assert len(masks) == 5
    assert lettering.mask("e\u0301", 14) == lettering.mask("é", 14)


def test_a_game_with_no_picture_is_shown_as_text(make, written, register):
    env = make(register("Pennies-v0", Pennies, max_cycles=3))
    reward, size = last_moves(env), env.state()[0]
    lines = text_of(env).splitlines()
    assert lines[0] == "Pennies-v0  seed 17, round 1 of 3"
    assert f"reward {reward:.3f}" in lines[1] and lines[2] == f"size: {size:.3f}"
    assert lines[-2].split() == ["tails", f"{-size:.3f}", f"{size:.3f}"]
    assert env.render().shape == (720, 1280, 3)
    assert {"passé", f"{-size:.3f}", f"{reward:.3f}"} < {text for text, _, _ in written}


def test_a_subclass_is_drawn_as_its_parent_even_with_an_array_for_an_option(make, register):
    class Same(EnduranceGame):
        own_options = {"table": None}  # noqa: RUF012

    env_id = register("Same-v0", Same)
    for _ in range(2):
        frame = make(env_id, table=np.ones(3)).render()
        assert np.array_equal(frame[theme.TOP :], make("Endurance-v0").render()[theme.TOP :])
