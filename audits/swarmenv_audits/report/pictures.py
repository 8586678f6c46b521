"""The paper's three pictures, played in the environment and drawn by its renderer."""

import io
from typing import Any

import numpy as np
import PIL.Image

from swarmenv import formation_v0, render
from swarmenv.games import layouts
from swarmenv_audits.context import Setup
from swarmenv_audits.experiments import moves
from swarmenv_audits.report.pages import Image
from swarmenv_audits.scales import nearest


def draw(setup: Setup) -> list[Image]:
    """One seed's overlay, its ring beside its tuned screen, and large swarms, if the variant has those formations."""
    if moves.lacking(_open(setup).game, moves.RING, moves.SCREEN, moves.LINE):
        return []
    few, many = (nearest(setup.study.swarms, n) for n in (6, 32))
    ring, tuned, large = _frame(setup, few, False), _frame(setup, few, True), _frame(setup, many, True)
    one = f"Our seed {setup.study.shown_seed}, not the median that the table gives"
    pictures = {
        "overlay": (tuned, f"The tuned screen against the line. {one}."),
        "ring-and-screen": (
            np.concatenate([ring, tuned], 1),
            "The same attack on the ring and on that screen.",
        ),
        "large-field": (large, f"The tuned screen against the line at {many}v{many}. {one}."),
    }
    return [Image("equalization", text, {f"{name}.jpg": _jpeg(x)}) for name, (x, text) in pictures.items()]


def _open(setup: Setup, **options: Any) -> Any:
    return formation_v0.parallel_env(sketch=setup.sketch, variant=setup.variant, **options).unwrapped


def _frame(setup: Setup, n: int, tuned: bool) -> np.ndarray:
    env = _open(setup, n_defenders=n, n_attackers=n, defender_action="screen" if tuned else "formation")
    env.reset(seed=setup.study.shown_seed)
    defence = (
        layouts.action_from_screen(env.tuned_screen().theta, env.game.screen_box)
        if tuned
        else moves.find(env.game, moves.RING)
    )
    env.step({"defender": defence, "attacker": moves.find(env.game, moves.LINE)})
    return np.asarray(render.draw(env.scene()))


def _jpeg(pixels: np.ndarray) -> bytes:
    buffer = io.BytesIO()
    PIL.Image.fromarray(pixels).save(buffer, "JPEG", quality=82, optimize=True)
    return buffer.getvalue()
