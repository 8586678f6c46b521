"""A policy seated in a game."""

from dataclasses import replace
from typing import Any

from swarmenv.arrays import Array
from swarmenv.checks import check_choice
from swarmenv.policies import external, modules, scripted
from swarmenv.policies.baseline import BEST_RESPONSE
from swarmenv.policies.loading import load, pretrained_names
from swarmenv.policies.protocol import VIEW_OPTIONS, PolicySource
from swarmenv.policies.turn import Turn
from swarmenv.scenarios import Game, make_game
from swarmenv.scenarios.options import AGENTS, Options


def other_role(role: str) -> str:
    """The role that plays against `role`."""
    return AGENTS[check_choice("role", role, AGENTS) == "defender"]


class Player:
    """Any kind of policy, checked against a game and a role.

    A policy with `env_options` sees the game in the observation mode that it was made for.
    """

    def __init__(self, policy: PolicySource, role: str, game: Game) -> None:
        self.role = check_choice("role", role, AGENTS)
        self.policy = load(policy)
        self.view = game
        self._baseline = None
        if isinstance(self.policy, str):
            self.name = self.policy
            self._baseline = scripted.baseline(self.name, game, role)
            if self._baseline is None:
                raise ValueError(_unknown(self.name, game, role))
            return
        if not callable(self.policy) and not external.is_sb3(self.policy):
            kind = type(self.policy).__name__
            raise ValueError(f"a policy is a name, a callable or a Stable-Baselines3 model, not a {kind}")
        self.name = policy if isinstance(policy, str) else _name_of(self.policy)
        if view := {k: v for k, v in getattr(self.policy, "env_options", {}).items() if k in VIEW_OPTIONS}:
            options = replace(game.options, **view)
        else:
            options = game.options
        if hasattr(self.policy, "check"):
            self.policy.check(options, role)
        if options != game.options:
            Options.create(options.env_id, sketch=options.sketch, **view)
            self.view = make_game(options, game.backend)
        self._caller = external.Caller(self.policy, self.view, role)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        if self._baseline is None and "_caller" not in state:  # Pickled by 0.1.0.
            self._caller = external.Caller(self.policy, self.view, self.role)

    @property
    def sees_matrix(self) -> bool:
        """Whether the policy reads the rules' payoffs, which no observation shows."""
        return self._baseline is not None and self._baseline.sees_matrix

    @property
    def remembers(self) -> bool:
        """Whether the policy's answer may depend on earlier observations of the episode."""
        return self._baseline is None and self._caller.remembers

    def check_memory(self) -> None:
        """Refuse a torch module that keeps a hidden state between calls and does not say so."""
        if (
            self.remembers
            or modules.module_of(self.policy) is not self.policy
            or external.is_sb3(self.policy)
        ):
            return
        if modules.hides_memory(self.policy, lambda: self.view.observe(self.view.scenarios(range(2)))):
            raise ValueError(
                f"the {self.role}'s module keeps a memory between calls, which would leak from one episode into "
                "another; give it `remembers = True` and a method `reset(rows)` that clears the rows of a mask"
            )

    @property
    def responds(self) -> bool:
        """Whether the policy makes use of the other side's strategy, when that is known."""
        return self._baseline is not None and self.name == BEST_RESPONSE

    def strategy(self, turn: Turn, other: Array | None = None) -> Array:
        """Probabilities (B, moves), or screen actions (B, 2). `other` is the other side's strategy, if known."""
        if self._baseline is not None:
            return self._baseline.strategy(turn, self.role, *([other] if self.responds else []))
        return turn.game.backend.floats(self._caller.strategy(turn.observation(self.view), turn.round))

    def move(self, turn: Turn) -> Array:
        """Actions (B, ...) sampled from the policy's strategy."""
        return turn.sample(self.role, self.strategy(turn))


def strategies(turn: Turn, defender: Player, attacker: Player) -> tuple[Array, Array]:
    """Both sides' strategies. A best responder is told the other's probabilities, never its sampled move."""
    if defender.responds and not attacker.responds:
        attack = attacker.strategy(turn)
        return defender.strategy(turn, attack), attack
    defence = defender.strategy(turn)
    return defence, attacker.strategy(turn, None if defender.responds else defence)


def _name_of(policy: Any) -> str:
    return str(getattr(policy, "name", None) or getattr(policy, "__name__", type(policy).__name__))


def _unknown(name: str, game: Game, role: str) -> str:
    names = scripted.baseline_names(game, role)
    for other, needs in scripted.implied(game.name, role).items():
        if other not in names:
            names.append(
                f"{other} (with " + ", ".join(f'{key}="{value}"' for key, value in needs.items()) + ")"
            )
    pretrained = f"; a pretrained policy ({', '.join(found)})" if (found := pretrained_names()) else ""
    return (
        f"unknown {role} policy {name!r} for {game.options.env_id}; "
        f"choose from {', '.join(names)}{pretrained}; or module:callable"
    )
