"""A policy seated in a game."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from swarmenv.arrays import Array, copy
from swarmenv.checks import check_choice
from swarmenv.core.game import Game, make_game
from swarmenv.core.options import AGENTS, Options
from swarmenv.core.play import legal_only
from swarmenv.policies import external, modules, scripted
from swarmenv.policies.baseline import BEST_RESPONSE, constant
from swarmenv.policies.loading import load, pretrained_names
from swarmenv.policies.origin import env_options, is_sb3, is_torchrl
from swarmenv.policies.protocol import VIEW_OPTIONS, Composite, PolicySource, Seat
from swarmenv.policies.turn import Turn
from swarmenv.policies.witness import Witness


def other_role(role: str) -> str:
    """The role that plays against `role`."""
    return AGENTS[check_choice("role", role, AGENTS) == "defender"]


class Player:
    """Any kind of policy, checked against a game and a role.

    A policy with `env_options` sees the game in the observation mode that it was made for.

    Args:
        policy: any policy.
        role: "defender" or "attacker".
        game: an environment's `game`, or one from `batch.open_game`.
    """

    def __init__(self, policy: PolicySource, role: str, game: Game) -> None:
        self.role = check_choice("role", role, AGENTS)
        self.seat: Seat | None = None
        """It plays for a mixture or a best response."""
        self.caller: external.Caller | None = None
        """It asks a user's function or model."""
        self.witness: Witness | None = None
        self.fault: str | None = None
        """What the witness has found, if the policy's answer is no function of the observation."""
        self.last_moves: tuple[Array, ...] | None = None
        """Both sides' moves in the round before, from `saw`."""
        self._baseline = scripted.baseline(policy, game, role) if isinstance(policy, str) else None
        self.policy = policy if self._baseline else load(policy)
        self.view = game
        if isinstance(self.policy, str):
            self.name = self.policy
            if self._baseline is None:
                raise ValueError(_unknown(self.name, game, role))
            return
        self.name = policy if isinstance(policy, str) else name_of(self.policy)
        if isinstance(self.policy, Composite):
            self.seat = self.policy.seat(role, game)
            return
        view = {k: v for k, v in env_options(self.policy).items() if k in VIEW_OPTIONS}
        if hasattr(self.policy, "check"):
            self.policy.check(replace(game.options, **view), role)
        self.view = viewed(game, view)
        self.caller = external.Caller(self.policy, self.view, role)

    @property
    def sees_matrix(self) -> bool:
        """Whether the policy reads the rules' payoffs, which no observation shows."""
        source = self._baseline or self.seat
        return source is not None and source.sees_matrix

    @property
    def constant(self) -> bool:
        """Whether the policy has the same probabilities in every state, as `uniform` and a held move have."""
        held = self._baseline is not None and getattr(self._baseline.strategy, "func", None) is constant
        return held and not self.view.masked(self.role) and type(self).strategy is Player.strategy

    @property
    def remembers(self) -> bool:
        """Whether the policy's answer may depend on earlier observations of the episode."""
        source = self.seat or self.caller
        return source is not None and source.remembers

    @property
    def erratic(self) -> bool:
        """Whether the policy is known to answer the same history in different ways."""
        return self.fault is not None or (self.seat is not None and self.seat.erratic)

    @property
    def members(self) -> "list[tuple[float, Player]]":
        """The players of whom one is drawn for each episode, with their chances. Only a mixture has several."""
        return list(self.seat.members) if self.seat and self.seat.members else [(1.0, self)]

    @property
    def row_bytes(self) -> int:
        """The memory that one episode takes while the policy looks at it."""
        return self.view.row_bytes if self.seat is None else self.seat.row_bytes

    def watched_by(self, witness: Witness | None) -> None:
        """Let a witness test the answers of the user's policies that play here."""
        self.witness = witness
        if self.caller is not None:
            self.caller.witness = witness
        for _, member in self.members:
            if member is not self:
                member.watched_by(witness)

    def check_memory(self) -> None:
        """Refuse a torch module that keeps a hidden state between calls and does not say so."""
        for _, member in self.members:
            if member is not self:
                member.check_memory()
        plain = modules.module_of(self.policy) is self.policy and not (
            is_sb3(self.policy) or is_torchrl(self.policy)
        )
        if self.remembers or not plain:
            return
        if modules.hides_memory(self.policy, lambda: self.view.observe(self.view.scenarios(range(2)))):
            raise ValueError(
                f"the {self.role}'s module keeps a memory between calls, which would leak from one episode into "
                "another; give it `remembers = True` and a method `reset(rows)` that clears the rows of a mask"
            )

    @property
    def responds(self) -> bool:
        """Whether the policy makes use of the other side's strategy, when that is known."""
        return self._baseline is not None and self.policy == BEST_RESPONSE

    def strategy(self, turn: Turn, other: Array | None = None) -> Array:
        """Probabilities (B, moves), or continuous actions (B, 2). `other` is the other side's strategy, if known."""
        if self.last_moves is not None and turn.moves is None:
            turn = replace(turn, moves=self.last_moves)
        return legal_only(turn.game, turn.state, self.role, self._wanted(turn, other))

    def _wanted(self, turn: Turn, other: Array | None) -> Array:
        if self._baseline is not None:
            return self._baseline.strategy(turn, self.role, *([other] if self.responds else []))
        if self.seat is not None:
            return self.seat.strategy(turn)
        assert self.caller is not None
        return turn.game.backend.floats(self.caller.strategy(turn.observation(self.view), turn.round))

    def saw(self, defender: Array, attacker: Array) -> None:
        """Learn the moves (B,) that were made. A response to a mixture infers the member from them."""
        if self.seat is not None and self.seat.remembers:
            self.last_moves = copy(defender), copy(attacker)

    def move(self, turn: Turn) -> Array:
        """Actions (B, ...) sampled from the policy's strategy."""
        return turn.sample(self.role, self.strategy(turn))


def strategies(turn: Turn, defender: Player, attacker: Player) -> tuple[Array, Array]:
    """Both sides' strategies. A best responder is told the other's probabilities, never its sampled move."""
    # A composite may play the other side's own policy while it plans, which must not come after that one's answer.
    if (defender.responds or (attacker.seat and not defender.seat)) and not attacker.responds:
        attack = attacker.strategy(turn)
        return defender.strategy(turn, _told(turn, attacker, attack) if defender.responds else None), attack
    defence = defender.strategy(turn)
    return defence, attacker.strategy(turn, _told(turn, defender, defence) if attacker.responds else None)


def _told(turn: Turn, player: Player, strategy: Array) -> Array | None:
    """What a best responder may know of a player's strategy. In the first round, a mixture's mean is no secret."""
    if foreseeable(player):
        return strategy
    plain = not (player.responds or player.erratic or player.remembers or turn.game.continuous(player.role))
    if plain and not turn.round.any():
        return sum(weight * member.strategy(turn) for weight, member in player.members)
    return None


def foreseeable(player: Player) -> bool:
    """Whether a player's probabilities give away no draw of its own, so that the other side may be told them."""
    return not (player.responds or player.erratic or len(player.members) > 1)


def viewed(game: Game, view: Mapping[str, Any]) -> Game:
    """The same game, as some of `VIEW_OPTIONS` show it."""
    options = replace(game.options, **view)
    if options == game.options:
        return game
    Options.of(options.entry, sketch=options.sketch, preset=options.preset, **view)
    return make_game(options, game.backend)


def name_of(policy: Any) -> str:
    """What tables call a policy."""
    if isinstance(policy, str | os.PathLike):
        return os.fspath(policy)
    return str(getattr(policy, "name", None) or getattr(policy, "__name__", type(policy).__name__))


def _unknown(name: str, game: Game, role: str) -> str:
    names = scripted.baseline_names(game, role)
    for other, needs in scripted.implied(game.options.entry, role).items():
        if other not in names:
            names.append(
                f"{other} (with " + ", ".join(f'{key}="{value}"' for key, value in needs.items()) + ")"
            )
    pretrained = f"; a pretrained policy ({', '.join(found)})" if (found := pretrained_names()) else ""
    return (
        f"unknown {role} policy {name!r} for {game.options.env_id}; "
        f"choose from {', '.join(names)}{pretrained}; or module:callable"
    )
