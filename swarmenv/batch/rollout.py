"""Several rounds of a batch, with policies choosing the moves."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from swarmenv.arrays import Array, copy, namespace, to_numpy
from swarmenv.core.game import Game
from swarmenv.core.observations import map_observation
from swarmenv.core.options import AGENTS
from swarmenv.core.play import legal_only
from swarmenv.policies import Player, PolicySource, Turn, external, modules, origin, strategies

Round = tuple[Any, ...]
"""The fields of a `Rollout`, for one round."""


class Rollout(NamedTuple):
    """What happened in T rounds of B rows."""

    observations: Any
    """(T, B, ...): those that were acted on. With `obs_mode="both"`, a dict of two."""
    actions: dict[str, Any]
    """(T, B) for each role, or (T, B, 2) for a continuous one."""
    rewards: dict[str, Any]
    """(T, B) for each role."""
    terminated: Any
    """(T, B): whether the round ended its episode."""
    probabilities: dict[str, Any]
    """(T, B, moves) for each role: those that its actions were drawn from. For a continuous role, its actions."""
    action_masks: dict[str, Any] | None = None
    """(T, B, moves) for each role: the moves that were legal, in a game that has an `action_mask`."""


@dataclass
class _ObservedTurn(Turn):
    """A turn whose observation is at hand. Each policy gets a copy, which it may change."""

    seen: Any = None

    def observation(self, view: Game) -> Any:
        return map_observation(copy, self.seen) if view is self.game else super().observation(view)


class Seats:
    """A batch's players. One stays seated, with whatever it remembers, for as long as its policy is given."""

    def __init__(self, game: Game) -> None:
        self.game = game
        self._seated: dict[str, tuple[PolicySource, Player]] = {}

    def players(self, policies: Mapping[str, PolicySource] | PolicySource) -> list[Player]:
        """The defender and the attacker."""
        policies = policies if isinstance(policies, Mapping) else dict.fromkeys(AGENTS, policies)
        if set(policies) != set(AGENTS):
            raise ValueError('policies must be a dict with one policy each for "defender" and "attacker"')
        for role, policy in policies.items():
            old = self._seated.get(role, (self,))[0]
            if old is not policy and not (isinstance(policy, str) and policy == old):
                player = Player(policy, role, self.game)
                player.check_memory()
                self._seated[role] = policy, player
        return [self._seated[role][1] for role in AGENTS]


def rounds(env: Any, choose: Callable[[Turn], Any], step: Callable[..., Any], steps: int) -> list[Round]:
    """Play some rounds.

    Args:
        env: a `TensorEnv`.
        choose: gives both sides' strategies in a turn.
        step: does what `env.step` does.
        steps: the number of rounds.
    """
    played, seen = [], env.observe()["defender"]
    for _ in range(steps):
        turn = env.turn()
        own = seen if namespace(turn.key) is not np else map_observation(to_numpy, seen)
        turn = _ObservedTurn(turn.game, turn.state, turn.round, turn.rounds_left, own)
        masks = [env.action_masks()] if "action_mask" in env.game.hooks else []
        mixes = dict(zip(AGENTS, choose(turn), strict=True))
        moves = {role: turn.sample(role, mix) for role, mix in mixes.items()}
        following, rewards, ended, *_ = step(moves)
        played.append((seen, moves, rewards, ended["defender"], mixes, *masks))
        seen = following["defender"]
    return played


def stepped(env: Any, players: list[Player], steps: int) -> list[Round]:
    """`rounds` as a loop of calls of `step`."""
    game = env.game

    def together(turn: Turn) -> list[Array]:
        mixes = []
        for role, answer in answers(players[0].policy, turn).items():
            mix = game.backend.floats(external.checked(answer, game, role, env.num_envs))
            mixes.append(legal_only(game, turn.state, role, mix))
        return mixes

    shared = players[0].policy is players[1].policy and is_network(players[0], game)
    return rounds(env, together if shared else lambda turn: strategies(turn, *players), env.step, steps)


def is_network(player: Player, game: Game) -> bool:
    """Whether a player is a plain torch module with no memory, which sees the game as the batch shows it."""
    policy = player.policy
    plain = modules.module_of(policy) is policy and not (origin.is_sb3(policy) or origin.is_torchrl(policy))
    return plain and not player.remembers and player.view is game


def answers(network: Any, turn: Turn) -> dict[str, Any]:
    """A network's unchecked answer for each role. It may give one for both, or a dict."""
    with modules.evaluating(network):
        found = network(modules.inputs(network, turn.observation(turn.game)))
    return {role: found[role] if isinstance(found, Mapping) else found for role in AGENTS}


def stacked(played: list[Round]) -> Rollout:
    """The results of `rounds`, in new tensors."""
    import torch

    def stack(parts: Any) -> Any:
        if isinstance(parts[0], dict):
            return {name: stack([part[name] for part in parts]) for name in parts[0]}
        return torch.stack(parts) if torch.is_tensor(parts[0]) else torch.from_numpy(np.stack(parts))

    return Rollout(*map(stack, zip(*played, strict=True)))
