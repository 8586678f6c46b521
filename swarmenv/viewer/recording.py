"""`swarmenv watch --out`: the show as a GIF, or its last moment as a PNG. It needs no display."""

import io
import math
from collections.abc import Callable, Iterator
from pathlib import Path

from PIL import Image

from swarmenv.outputs import write_output
from swarmenv.render.drawing import theme
from swarmenv.viewer.watch import Watch

SUFFIXES = (".gif", ".png")
FRAME_MILLISECONDS = 60
MAX_BYTES = 2 * 10**9
"""Pillow holds every frame of a GIF in memory, at a byte for each pixel."""

_RAMP = 14
_INKS = (theme.INK, theme.DEFENDER, theme.ATTACKER, theme.ACCENT, theme.EQUILIBRIUM)
_RESERVED = [
    *(theme.PAGE, theme.CARD, theme.WELL, theme.RULE, theme.MUTED),
    *(theme.mix(theme.PAGE, ink, (step + 1) / _RAMP) for ink in _INKS for step in range(_RAMP)),
]
"""The colours of markers and text. They cover too few pixels for a palette fitted to the picture to keep."""


def record(show: Watch, path: Path, scale: float, progress: Callable[[float], None]) -> None:
    """Play a show of finite length to its end, and write it. `progress` gets the share that is done."""
    if path.suffix.lower() not in SUFFIXES:
        raise ValueError(f"cannot write {path}: the name must end in {' or '.join(SUFFIXES)}")
    match, caption = show.match, show.caption()
    assert show.last_seed is not None
    transitions = (show.last_seed - match.seed + 1) * (match.env.max_cycles + 1)
    animated = path.suffix.lower() == ".gif"
    steps = max(round(1000 * show.ease / show.speed / FRAME_MILLISECONDS), 1)
    if (
        animated
        and transitions * steps * theme.WIDTH * (theme.HEIGHT + caption.height) * scale**2 > MAX_BYTES
    ):
        raise ValueError(
            f"{path} would take up to {transitions * steps:,} frames, too many to hold in memory; "
            "lower --episodes, --max-cycles or --scale, or raise --speed"
        )

    def draw(share: float = 1.0) -> Image.Image:
        return show.frame(show.caption(), scale, share)

    def walk() -> Iterator[None]:
        for done in range(transitions):
            yield
            show.advance()
            progress((done + 1) / transitions)

    def frames() -> Iterator[Image.Image]:
        for _ in walk():
            last = draw()
            if match.transition.before is None:
                # One palette for a seed keeps its background the same, so that frames store only what moves.
                palette = _palette(last)
            between = range(1, steps if match.transition.before else 1)
            for step in between:
                yield _indexed(draw(step / steps), palette, FRAME_MILLISECONDS)
            yield _indexed(
                last, palette, 1000 * show.duration / show.speed - len(between) * FRAME_MILLISECONDS
            )

    file = io.BytesIO()
    if animated:
        sequence = frames()
        next(sequence).save(file, "GIF", save_all=True, append_images=sequence, loop=0, optimize=True)
    else:
        for _ in walk():
            pass
        draw().save(file, "PNG", optimize=True)
    write_output(path, file.getvalue())


def _palette(frame: Image.Image) -> Image.Image:
    sample = frame.resize((320, 200), Image.Resampling.NEAREST)
    fitted = sample.quantize(255 - len(_RESERVED), Image.Quantize.MAXCOVERAGE, kmeans=2).getpalette() or []
    palette = Image.new("P", (1, 1))
    palette.putpalette([level for colour in _RESERVED for level in colour] + fitted)
    return palette


def _indexed(frame: Image.Image, palette: Image.Image, milliseconds: float) -> Image.Image:
    indexed = frame.quantize(palette=palette, dither=Image.Dither.NONE)
    indexed.info["duration"] = 10 * max(math.ceil(milliseconds / 10 - 0.5), 2)  # A GIF counts in hundredths.
    return indexed
