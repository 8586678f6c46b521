"""A trained policy in memory: asking it, and the games that it can play."""

from typing import Any

import numpy as np
import torch

from swarmenv import migrations, pickles
from swarmenv.batch import make_backend
from swarmenv.core.catalog import ENTRIES
from swarmenv.core.game import Game, make_game
from swarmenv.core.options import AGENTS, Options
from swarmenv.policies import pretrained_names
from swarmenv_baselines.naming import policy_name, recipe_name


class Policy:
    """A loaded checkpoint. Call it with a batch of observations; `network` is the torch module.

    Observations on a GPU stay there: the network moves to them.
    """

    takes_tensors = True

    def __init__(self, name: str, description: dict[str, Any], network: torch.nn.Module) -> None:
        self.name, self.description, self.network = name, description, network
        self.env_id: str = description["env_id"]
        self.role: str = description["role"]
        self.env_options: dict[str, Any] = description["env_options"]
        self.observation_shape = tuple(description["observation_shape"])

    def __reduce__(self) -> tuple[Any, ...]:
        return pickles.reduced("trained policy", self.name, self.description, self.network.state_dict())

    def __setstate__(self, old: dict[str, Any]) -> None:
        vars(self).update(vars(migrations.trained_policy(old)))

    def __call__(self, observations: Any) -> np.ndarray:
        # A copy, since torch takes neither read-only nor reversed arrays.
        batch = (
            observations if isinstance(observations, torch.Tensor) else torch.tensor(np.array(observations))
        )
        if tuple(batch.shape[1:]) != self.observation_shape:
            raise ValueError(
                f"{self.name} takes a batch of observations of shape {self.observation_shape}, "
                f"not an array of shape {tuple(batch.shape)}"
            )
        device = next(self.network.parameters()).device
        if batch.device.type != "cpu" and batch.device != device:
            self.network.to(device := batch.device)
        with torch.no_grad():
            return self.network(batch.to(device)).cpu().numpy()

    def check(self, options: Options, role: str) -> None:
        """Refuse a game that the policy cannot play.

        Pixels suit any swarm size. A variant, or an ID that was registered on the policy's game, suits it if the
        observations' shape and the numbers of moves are the same, and no move has changed its place.
        """
        game = host_game(options)
        if not self.is_made_for(game):
            raise ValueError(f"{self.name} was made for {self.env_id}, not {options.env_id}")
        if role != self.role:
            other = policy_name(recipe_name(self.name.partition("@")[0]), role)
            advice = f"; its {role} is {other}" if other in pretrained_names() else ""
            raise ValueError(f"{self.name} plays the {self.role}, not the {role}{advice}")
        self._check_moves(game)
        shape = game.observation_space().shape
        if shape != self.observation_shape:
            made_for = ", ".join(f"{name}={value!r}" for name, value in self.env_options.items())
            raise ValueError(
                f"{self.name} takes observations of shape {self.observation_shape}, and these options give "
                f"{shape}; it was made for {made_for}"
            )
        for name, value in self.env_options.items():
            free = name in ("n_defenders", "n_attackers") and options.obs_mode != "state"
            if not free and getattr(options, name) != value:
                raise ValueError(f"{self.name} was made for {name}={value!r}, not {getattr(options, name)!r}")

    def is_made_for(self, game: Game) -> bool:
        """Whether the game is the policy's own, or was derived from it."""
        if (own := ENTRIES.get(self.env_id)) is None:
            return game.options.env_id == self.env_id
        return game.options.env_id == own.env_id or (
            isinstance(game, own.game) and game.options.preset == own.preset
        )

    def _check_moves(self, game: Game) -> None:
        for side in AGENTS:
            known, offered = list(self.description["moves"][side]), game.moves[side]
            moved = any(name in known and known.index(name) != i for i, name in enumerate(offered))
            if moved or len(known) != len(offered):
                digest = self.description.get("variant")
                where = f"the variant {digest[:12]}" if digest else "no variant"
                raise ValueError(
                    f"{self.name} cannot play this game: it learned with {where}, and the {side}'s {len(known)} "
                    f"moves {', '.join(known)}; here there are {len(offered)}: {', '.join(offered)}. "
                    "Give the variant that it learned with, or train another with swarmenv train --variant"
                )


def host_game(options: Options) -> Game:
    """The game with these options, on the CPU."""
    return make_game(options, make_backend())
