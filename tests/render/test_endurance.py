"""Endurance's frame and text, held against the environment's own read-outs."""

import numpy as np
import pytest

from swarmenv import batch
from swarmenv.endurance import solving as stocks
from swarmenv.endurance.picture import FIELD, TIMELINE
from swarmenv.endurance.picture.reading import Reading
from swarmenv.render import Viewer, draw
from swarmenv.render.drawing import theme

PLAN = [(5, 0), (1, 6), (7, 7), (2, 3), (4, 1)]


def play(env, plan=PLAN):
    return [env.step({"defender": d, "attacker": a})[1]["defender"] for d, a in plan]


def text_of(env):
    return Viewer().render(env.scene(), "ansi", 4).splitlines()


def test_the_frames_numbers_are_the_environments(make, written):
    env = make("Endurance-v0")
    rewards = play(env)
    env.render()
    texts, stakes, solution = [text for text, _, _ in written], env.stakes(), env.solve()

    def after(caption, count=1):
        return texts[texts.index(caption) + 1 :][:count]

    assert after("next stake") == [str(stakes[5])]
    assert after("defender's reward") == [f"{rewards[-1]:+.4f}"]
    assert after("value so far") == [f"{sum(rewards) / stakes.sum():+.4f}"]
    assert after("value of the rest") == [f"{solution.value:+.4f}"]
    assert after("stake", 24) == list(map(str, stakes))
    for role, stock in zip(theme.SIDES, env.stocks(), strict=True):
        assert after(f"{role}'s stock of full efforts") == [str(stock)]
    shares = [text for text in texts if text.endswith("%")]
    assert [shares[::2], shares[1::2]] == [[f"{p:.0%}" for p in mix] for mix in solution[:2]]
    cells = sorted((box.y, box.x, text) for text, box, _ in written if text[:2] == "0." and len(text) == 5)
    assert [text for _, _, text in cells] == [f"{payoff:.3f}" for payoff in env.payoff_matrix().ravel()]


def test_the_text_shows_the_efforts_that_were_made(make):
    env = make("Endurance-v0", max_cycles=6)
    first = env.stocks().defender
    play(env, [(4, 0), (5, 1), (6, 6), (7, 3)])
    text, stakes = text_of(env), "".join(map(str, env.stakes()))
    assert text[2:5] == [
        f"stakes   {stakes[:4]}|{stakes[4:]}",
        f"defender {'#' * first:.<4}| stock 0",
        f"attacker ..#.| stock {env.stocks().attacker}",
    ]
    best = env.solve().col.argmax()
    assert f"{env.game.moves['attacker'][best]} {env.solve().col[best]:.0%}" in text[-1]
    play(env, PLAN[:2])
    assert text_of(env)[-1] == "the game is over" and "".join(text).isascii()


@pytest.mark.parametrize("box", [FIELD, TIMELINE._replace(height=160)])
def test_a_full_effort_is_marked_on_the_field_and_in_its_round(make, box):
    def blue(move):
        env = make("Endurance-v0")
        play(env, [(move, 0)])
        return (env.render()[box.y : box.bottom, box.x : box.right] == theme.DEFENDER).all(-1).sum()

    assert blue(5) > blue(1) + 20


def test_a_restored_or_rescheduled_game_is_drawn_from_its_state(make):
    env, other = make("Endurance-v0"), make("Endurance-v0", 3)
    play(env)
    other.render()
    other.set_state(env.get_state())
    assert text_of(other)[1].endswith("value so far -") and text_of(other)[5:] == text_of(env)[5:]
    env.max_cycles = 40
    assert Reading(env.scene()).equilibrium.value == pytest.approx(env.solve().value)
    env.max_cycles = 2
    assert text_of(env)[-1] == "the game is over" and draw(env.scene(), scale=0.25).size == (320, 180)


def test_a_batch_solves_each_row_once_for_all_its_frames(make, monkeypatch):
    env = make("Endurance-v0", 902, "ansi", max_cycles=6)
    play(env, PLAN[:1] * 2)
    envs = batch.make("Endurance-v0", 3, "cpu", render_mode="ansi", max_cycles=6)
    envs.reset(seed=900)
    solved, values = [], stocks.values
    monkeypatch.setattr(stocks, "values", lambda *given: solved.append(1) or values(*given))
    for _ in range(2):
        envs.step({"defender": np.full(3, 5), "attacker": np.zeros(3, int)})
        texts = [envs.render(row) for row in range(3)]
    assert len(solved) == 3
    assert texts[2] == env.render()
