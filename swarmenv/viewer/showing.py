"""`swarmenv watch`, as a function that takes policies of any kind."""

import os
from collections.abc import Callable
from typing import Any

from swarmenv.checks import check_int, check_number
from swarmenv.core import catalog
from swarmenv.core.seeds import SPAN
from swarmenv.outputs import check_output
from swarmenv.policies import PolicySource
from swarmenv.progress import DELAY, progress_bar
from swarmenv.render.drawing.theme import MAX_SCALE, MIN_SCALE
from swarmenv.viewer.match import Match
from swarmenv.viewer.recording import record
from swarmenv.viewer.watch import Watch

MAX_EPISODES = 10**6
SPEEDS = 0.05, 100


def show(
    env_id: str,
    defender: PolicySource | None = None,
    attacker: PolicySource = "uniform",
    *,
    seed: int = 0,
    episodes: int | None = None,
    out: str | os.PathLike[str] | None = None,
    heatmap: bool = False,
    speed: float = 1.0,
    scale: float = 1.0,
    progress: Callable[[float], None] | None = None,
    **options: Any,
) -> Watch:
    """Watch two policies play, in a window or as a recording.

    Args:
        env_id: such as "Endurance-v0".
        defender: any policy, such as a network, a `Mixture` or the result of `best_response`. By default a strong
            baseline of the game.
        attacker: any policy.
        seed: the first scenario's.
        episodes: how many seeds. By default a window has no end, and a recording is short.
        out: a .gif file for the animation, or a .png file for its last frame. Then no window opens.
        heatmap: whether to draw the heat map, in a game that has one.
        speed: 2 plays twice as fast.
        scale: the picture's size, from 0.25 to 4; 1 is 1280 pixels wide.
        progress: called with the share of a recording that is done.
        **options: the environment's options.

    Returns:
        The finished show. Its `values` has the defender's result by seed.

    Example:
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     list(show("Formation-v0", "nash", seed=3, episodes=2, out=f"{folder}/last.png").values)
        [3, 4]
    """
    entry = catalog.entry(env_id)
    path = None if out is None else check_output(out, inputs=[options.get("background")])
    if defender is None:
        defender = entry.part("viewer").default_defender({**entry.options, **options})
    if path is not None and episodes is None:
        episodes = entry.part("viewer").STAGING.gif_episodes if path.suffix.lower() == ".gif" else 1
    seed, episodes, scale = check_show(seed, episodes, scale)
    speed = check_number("speed", speed, *SPEEDS)
    match = Match(env_id, {"defender": defender, "attacker": attacker}, seed, **options)
    watch = Watch(match, episodes, heatmap, speed)
    if path is None:
        watch.run("swarmenv watch", scale)
    else:
        with progress_bar(DELAY) as bar:
            task = bar.add_task("recording", total=1)
            record(watch, path, scale, progress or (lambda share: bar.update(task, completed=share)))
    return watch


def check_show(seed: int, episodes: int | None, scale: float) -> tuple[int, int | None, float]:
    """The arguments that `watch` and `play` share, checked."""
    seed = check_int("seed", seed, 0, SPAN - 1)
    if episodes is not None:
        episodes = check_int("episodes", episodes, 1, min(MAX_EPISODES, SPAN - seed))
    return seed, episodes, check_number("scale", scale, MIN_SCALE, MAX_SCALE)
