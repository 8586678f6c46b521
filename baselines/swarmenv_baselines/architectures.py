"""The one table of networks that a checkpoint can name, and of the observations that each can read."""

from collections.abc import Callable, Collection
from functools import partial
from typing import NamedTuple

from torch import nn

from swarmenv.checks import check_choice, check_int
from swarmenv.scenarios import Game
from swarmenv.scenarios.options import ENV_IDS
from swarmenv_baselines import mmd, nash_dqn, networks


class Architecture(NamedTuple):
    """How to make an untrained policy from a game, a role and a width, and where it fits."""

    make: Callable[[Game, str, int], nn.Module]
    env_ids: Collection[str]
    obs_modes: Collection[str] = ("state", "raster", "options", "matchups")
    reads_clock: bool = False


ARCHITECTURES = {
    "flat": Architecture(partial(networks.encoded, "flat"), ENV_IDS, reads_clock=True),
    "pairs": Architecture(
        partial(networks.encoded, "pairs"),
        ("Formation-v0", "FormationVaried-v0"),
        ("state", "options", "matchups"),
    ),
    "rows": Architecture(partial(networks.encoded, "rows"), ("MarkovVaried-v0",)),
    "mmd": Architecture(mmd.network, ("Endurance-v0",), ("options",)),
    "nash-dqn": Architecture(nash_dqn.network, ("Endurance-v0",), ("state",)),
    "stock": Architecture(networks.stock, ("Endurance-v0",), ("state",)),
}


def check(name: str, width: int, game: Game) -> Architecture:
    """The named architecture, if it can read the game's observations."""
    options = game.options
    if game.observation_space().shape is None:
        raise ValueError('the networks take a single array, which obs_mode "both" does not give')
    check_int("width", width, 1, 4096)
    fitting = [
        name
        for name, one in ARCHITECTURES.items()
        if options.env_id in one.env_ids
        and options.obs_mode in one.obs_modes
        and (one.reads_clock or not options.clock)
    ]
    return ARCHITECTURES[check_choice("encoder", name, fitting)]
