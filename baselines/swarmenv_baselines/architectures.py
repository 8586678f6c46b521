"""The one table of networks that a checkpoint can name, and of the observations that each can read."""

from collections.abc import Callable, Collection
from functools import partial
from typing import NamedTuple

from torch import nn

from swarmenv.checks import check_int
from swarmenv.core.game import Game
from swarmenv.endurance.game import EnduranceGame
from swarmenv.formation.game import FormationGame
from swarmenv.markov.game import MarkovGame
from swarmenv_baselines import mmd, nash_dqn, networks, selfplay
from swarmenv_baselines.form import Form

MAX_WIDTH = 4096


class Architecture(NamedTuple):
    """How to make an untrained policy from a game's form, a role and a width, and the layout that it reads."""

    make: Callable[[Form, str, int], nn.Module]
    kind: type = Game
    obs_modes: Collection[str] | None = None
    """The observation modes that it reads, or None for all of them."""
    varied_only: bool = False
    halved: bool = False
    """Whether a checkpoint stores its parameters in 16 bits. It computes in 32 all the same."""

    def fits(self, game: Game) -> bool:
        """Whether it can read the game's observations."""
        modes, options = self.obs_modes, game.options
        if self.kind is not Game and (options.clock or (self.varied_only and not game.varied)):
            return False
        return isinstance(game, self.kind) and (modes is None or options.obs_mode in modes)


def _plain(form: Form, role: str, width: int) -> nn.Module:
    return selfplay.Actor(selfplay.Body(form.shape, width), len(form.moves[role]))


def _mmd(form: Form, role: str, width: int) -> nn.Module:
    return mmd.Actor(mmd.Model(form.shape[0], [n // mmd.EFFORTS for n in form.counts], width), role)


def _nash_dqn(form: Form, role: str, width: int) -> nn.Module:
    formations = [n // nash_dqn.EFFORTS for n in form.counts]
    return nash_dqn.Equilibrium(nash_dqn.QNetwork(form.agents, formations, width), role)


ARCHITECTURES = {
    "flat": Architecture(partial(networks.encoded, "flat")),
    "plain": Architecture(_plain, halved=True),
    "stock": Architecture(networks.stock, obs_modes=("state", "payoffs")),
    "pairs": Architecture(
        partial(networks.encoded, "pairs"), FormationGame, ("state", "options", "matchups")
    ),
    "rows": Architecture(partial(networks.encoded, "rows"), MarkovGame, varied_only=True),
    "mmd": Architecture(_mmd, EnduranceGame, ("options",)),
    "nash-dqn": Architecture(_nash_dqn, EnduranceGame, ("state",)),
}


def check(name: str, width: int, game: Game) -> None:
    """Refuse an architecture that cannot read the game's observations."""
    Form.of(game)
    check_int("width", width, 1, MAX_WIDTH)
    if name not in (fitting := [name for name, one in ARCHITECTURES.items() if one.fits(game)]):
        raise ValueError(
            f"the encoder {name!r} cannot read {game.options.env_id} with obs_mode {game.options.obs_mode!r}; "
            f"{', '.join(fitting)} can, and the recipe selfplay-endurance trains on any game"
        )
