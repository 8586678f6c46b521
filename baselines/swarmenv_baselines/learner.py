"""What a training method offers to the training loop, and the saving and restoring of what it has learned."""

from collections.abc import Mapping
from typing import Protocol

import torch

from swarmenv.core.game import Game


class Learner(Protocol):
    """Made from a recipe, the first scenario seeds and a device."""

    @property
    def networks(self) -> Mapping[str, torch.nn.Module]:
        """The policies, by role."""

    @property
    def parts(self) -> Mapping[str, tuple[torch.nn.Module, torch.optim.Optimizer]]:
        """All that it carries from one stage to the next."""

    def begin(self, seeds: range) -> None:
        """Start a stage, in which row i plays the episodes of `seeds[i]`."""

    def update(self, learning_rate: float) -> None:
        """Play the recipe's `update_steps`, and learn from them."""


def check(method: str, game: Game) -> None:
    """Refuse a game whose rules the learner would ignore."""
    unsupported = {
        "illegal moves": "action_mask" in game.hooks,
        "early endings": "terminated" in game.hooks,
        "chance": method == "descent" and not game.hooks.isdisjoint(("deal", "roll")),
    }
    if method != "plain-self-play" and (found := [name for name, present in unsupported.items() if present]):
        raise ValueError(
            f"{game.options.env_id} has {' and '.join(found)}, which {method} cannot learn with; "
            "the recipe selfplay-endurance can"
        )


def tensors(learner: Learner) -> dict[str, torch.Tensor]:
    """Copies of the weights and of the optimisers' state."""
    found: dict[str, torch.Tensor] = {}
    for part, (module, optimiser) in learner.parts.items():
        found |= {f"{part}/weights/{name}": x for name, x in module.state_dict().items()}
        for index, state in optimiser.state_dict()["state"].items():
            found |= {f"{part}/{index}/{name}": x for name, x in state.items()}
    return {name: x.detach().cpu().clone() for name, x in found.items()}


def restore(learner: Learner, saved: dict[str, torch.Tensor]) -> None:
    """Take over what `tensors` gave."""
    for part, (module, optimiser) in learner.parts.items():
        groups: dict[str, dict[str, torch.Tensor]] = {}
        for key, x in saved.items():
            owner, group, name = key.split("/")
            if owner == part:
                groups.setdefault(group, {})[name] = x
        module.load_state_dict(groups.pop("weights", {}))
        state = {int(index): group for index, group in groups.items()}
        optimiser.load_state_dict({**optimiser.state_dict(), "state": state})
