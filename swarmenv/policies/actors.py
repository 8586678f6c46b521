"""Asking TorchRL's actors, and those of a BenchMARL experiment."""

from functools import partial
from typing import Any

import numpy as np
import torch
from tensordict import TensorDict
from tensordict.nn import (
    InteractionType,
    ProbabilisticTensorDictModule,
    TensorDictModuleBase,
    TensorDictSequential,
    set_interaction_type,
)

from swarmenv.core.game import Game
from swarmenv.core.options import AGENTS
from swarmenv.policies import modules
from swarmenv.policies.origin import is_experiment
from swarmenv.policies.protocol import ADVICE, Link


def links(given: Any, game: Game, role: str) -> list[Link]:
    """The step from the game's observations to an actor's answer.

    Its keys are those of our TorchRL environment, in the role's group, or plain "observation" and "action".
    """
    actor = given.policy if is_experiment(given) else given
    if is_experiment(given) and given.task.get_env_transforms(given.test_env):
        raise ValueError(f"the BenchMARL task has transforms, which cannot be redone; {ADVICE}")
    group = (role,) if (role, "action") in actor.out_keys else ()
    if not group and "action" not in actor.out_keys:
        raise ValueError(f"the TorchRL actor writes {actor.out_keys}, and not {(role, 'action')} or 'action'")
    action = (role, "action") if group else "action"
    if all((side, "action") in actor.out_keys for side in AGENTS) and isinstance(actor, TensorDictSequential):
        actor = actor.select_subsequence(out_keys=[action])
    choice = _choice(actor, action)
    # The player takes illegal moves out of a distribution, but cannot find the next best of a greedy choice.
    for key in set(actor.in_keys) - {(role, "action_mask")} if choice is not None else actor.in_keys:
        if (key if isinstance(key, tuple) else (key,))[: len(group) + 1] != (*group, "observation"):
            raise ValueError(
                f"the TorchRL actor reads {key!r}, which is not the {role}'s observation; {ADVICE}, "
                "with `remembers = True` if it has memory"
            )
    return [Link(partial(_answer, actor, group, choice, game, role))]


def _choice(actor: Any, action: Any) -> Any:
    """The module that draws the action from a distribution, or None if the actor draws nothing."""
    parts = [
        part
        for part in actor.modules()
        if isinstance(part, TensorDictModuleBase)
        and not isinstance(part, TensorDictSequential)
        and not type(part).__module__.endswith(".exploration")
    ]
    drawing = [part for part in parts if isinstance(part, ProbabilisticTensorDictModule)]
    if drawing and drawing != [part for part in parts if action in part.out_keys][-1:]:
        raise ValueError(f"the TorchRL actor's action is not the one sample that it draws; {ADVICE}")
    return drawing[0] if drawing else None


def _answer(
    actor: Any,
    group: tuple[str, ...],
    choice: Any,
    game: Game,
    role: str,
    seen: Any,
    starts: np.ndarray,
    kept: None,
) -> tuple[Any, None]:
    """The probabilities of its distribution. Otherwise the action that it takes when it does not explore."""
    rows = len(starts)
    given = TensorDict({"observation": modules.inputs(actor, seen)}, [rows])
    if group:
        if (role, "action_mask") in actor.in_keys:
            shape = rows, len(game.moves[role])
            given["action_mask"] = torch.ones(shape, dtype=torch.bool, device=next(actor.parameters()).device)
        given = TensorDict({role: given.unsqueeze(1)}, [rows])
    with modules.evaluating(actor), set_interaction_type(InteractionType.DETERMINISTIC):
        try:
            found = actor(given)
        except (RuntimeError, KeyError, ValueError) as error:
            raise ValueError(
                f"the TorchRL actor cannot take the observations of obs_mode {game.options.obs_mode!r}; pass the "
                f"options that it was trained with ({error})"
            ) from error
        if choice is not None and not game.continuous(role):
            return choice.get_dist(found).probs.reshape(rows, -1), None
    action = found[*group, "action"].reshape(rows, -1)
    if action.shape[1] == 1 and not game.continuous(role):
        action = torch.nn.functional.one_hot(action[:, 0], len(game.moves[role]))
    return action, None
