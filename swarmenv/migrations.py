"""Opens what releases 0.1.0 to 0.3.0 pickled. No other module knows their layouts.

Those pickles hold the attributes of every object inside an environment, under the names of that time. `install` makes
the names that are gone resolve again: the games and their states to today's classes, and the rest to stand-ins that
only hold data. `environment` and `vector` then turn that data into the present format, from which all is made anew.
"""

import copy
import sys
from functools import cache, partial
from importlib.machinery import ModuleSpec
from pkgutil import resolve_name
from types import ModuleType
from typing import Any

import numpy as np

from swarmenv.core import catalog
from swarmenv.core.options import Options
from swarmenv.core.stored import packed, reopened
from swarmenv.pickles import FORMAT, READERS
from swarmenv.policies import Player
from swarmenv.policies.origin import is_sb3
from swarmenv.policies.stored import named

_GAMES = {
    "formation": "FormationGame FormationState",
    "markov": "MarkovGame MarkovState ClockedState",
    "endurance": "EnduranceGame EnduranceState",
}
_MOVED = {
    "Options": f"{__name__}:_Options",
    "_unpickled": f"{__name__}:_entry",
    "BestResponse": READERS["BestResponse"].removesuffix(".blank"),
    "Policy": "swarmenv_baselines.policy:Policy",
    **{name: f"swarmenv.{game}.game:{name}" for game, names in _GAMES.items() for name in names.split()},
}
_NAMES = {
    **{f"swarmenv.scenarios.{game}": names for game, names in _GAMES.items()},
    "swarmenv.scenarios": "__path__",
    "swarmenv.scenarios.catalog": "_unpickled",
    "swarmenv.scenarios.options": "Options",
    "swarmenv.options": "Options",
    "swarmenv.backend": "Backend",
    "swarmenv.backends.cpu.backend": "FusedBackend SingleBackend",
    "swarmenv.batch.fused": "FusedBackend SingleBackend",
    "swarmenv.batch.device": "TorchBackend",
    "swarmenv.batch.counters": "Cohort Counters",
    "swarmenv.batch.league": "League",
    "swarmenv.batch.opponents": "RowOpponents",
    "swarmenv.batch.sketches": "RowSketches",
    "swarmenv.policies.baseline": "Baseline constant equilibrium minimax quantal weights _with_steps _with_strength",
    "swarmenv.policies.scripted": "Baseline _best_formation _constant _equilibrium _fixed_screen _minimax _quantal "
    "_random_screen _searched_move _tuned_screen _weights",
    "swarmenv.policies.formation": "best_formation fixed_screen random_screen tuned_screen weights",
    "swarmenv.policies.markov": "planned_move searched_move",
    "swarmenv.policies.endurance": "best_reply myopic paced ranked",
    "swarmenv.policies.generic": "best_move",
    "swarmenv.policies.external": "Caller _call",
    "swarmenv.policies.mixture": "_Drawn",
    "swarmenv.policies.protocol": "Link Stage",
    "swarmenv.evaluation.response": "BestResponse Responder _Party",
    "swarmenv.evaluation.generic": "Scorer",
    "swarmenv.evaluation.formation": "FormationScorer",
    "swarmenv.evaluation.endurance": "EnduranceScorer StockGraph",
    "swarmenv.evaluation.graph": "Asked MatrixGraph Side",
    "swarmenv.evaluation.graph_plans": "Bayesian Modelled _Walk",
    "swarmenv.evaluation.plans": "Record Replay",
    "swarmenv.evaluation.markov": "MarkovScorer",
    "swarmenv.evaluation.markov_beam": "Beam _Layer",
    "swarmenv.evaluation.markov_response": "Contest Study Tree _Heat _TreeWalk _predicted",
    "swarmenv.evaluation.markov_target": "Guess Nodes Population Target",
    "swarmenv.solvers.branching": "Tables",
    "swarmenv_baselines.checkpoint": "Policy",
    "swarmenv_baselines.networks": "Flat Network Pairs Rows",
    "swarmenv_baselines.mmd": "Actor Model",
    "swarmenv_baselines.nash_dqn": "Equilibrium QNetwork",
    "swarmenv_baselines.selfplay": "Actor Body",
}
"""What the old pickles name in each module. A name that the module still has is left to it."""
_PLAYER = {"role", "policy", "view", "name", "seat", "witness", "fault", "_baseline", "_caller"}
"""The attributes of a player that are not a subclass's own."""


def install() -> None:
    """Let `pickle.load` find the old names."""
    for name in _NAMES.keys() & sys.modules.keys():
        _with_old_names(sys.modules[name])
    sys.meta_path.insert(0, _Finder())


def environment(old: dict[str, Any]) -> dict[str, Any]:
    """The attributes of an old single or batch environment, in the present format."""
    attributes = {name: x for name, x in old.items() if name != "_viewer"}
    take = attributes.pop
    game, state = copy.copy(take("game")), take("_state")  # The copy has a backend of today's making.
    counters = [take(name, None) for name in ("_seed", "_episode", "_round")]
    stored = {"format": FORMAT, "game": game, "max_cycles": take("_max_cycles")}
    stored["trail"] = [(packed(before), reward) for before, reward in take("_trail")]
    if "_counters" in old:
        counters = _counted(*take("_counters"))
    if "num_envs" in old:
        ended, sketches = take("_ended", take("_over", None)), take("_sketches", None)
        stored |= {"ended": ended, "sketches": sketches and (tuple(map(copy.copy, sketches[0])), sketches[1])}
    if "opponent" in old:
        stored["opponent"] = _player(take("opponent"))
    stored["snapshot"] = None if state is None else (packed(state), *counters)
    return attributes | {"swarmenv": stored}


def vector(old: dict[str, Any]) -> dict[str, Any]:
    """The attributes of an old vector environment, in the present format."""
    rows = np.zeros(old["num_envs"], np.int64)
    attributes: dict[str, Any] = {"notes": {}, "_elapsed": rows.copy()} | old
    take = attributes.pop
    players, places = take("opponents", None) or take("league", None) or ([take("opponent")], rows)
    return attributes | {
        "swarmenv": {"format": FORMAT, "opponents": list(map(_player, players)), "places": places}
    }


def trained_policy(old: dict[str, Any]) -> Any:
    """A trained policy with today's network, from the attributes of an old one."""

    def tensors(module: Any, prefix: str) -> dict[str, Any]:
        own = module._parameters | module._buffers
        kept = own.keys() - module._non_persistent_buffers_set
        found = {prefix + name: own[name].detach() for name in kept if own[name] is not None}
        for name, inner in module._modules.items():
            found |= {} if inner is None else tensors(inner, f"{prefix}{name}.")
        return found

    read = resolve_name(READERS["trained policy"])
    return read(old["name"], old["description"], tensors(old["network"], ""))


def _counted(
    seed: Any, episode: Any, played: Any, _: int, steps: int, cohorts: Any, places: Any
) -> list[Any]:
    """Each row's seed, episode and round, from the `Counters` of 0.3.0."""
    if not cohorts:
        return [seed, episode, played + steps]
    began, renewals = np.array([cohort[3:5] for cohort in cohorts])[places].T
    return [seed, episode + renewals, steps - began]


def _player(old: Any) -> dict[str, Any]:
    """What `policies.stored.record` gives."""
    found, memories = [old], []
    for player in found:
        held = vars(player)
        memories.append(memory := {"policy": held["policy"], "role": held["role"]})
        if (caller := held.get("_caller")) is not None:
            memory |= {"round": caller._round, "kept": caller._kept}
            if is_sb3(held["policy"]):
                memory["links"] = [(named(apply), remembers) for apply, remembers in caller._stages]
        if (seat := held.get("seat")) is not None:
            found += [one for one in vars(seat)["players"] if one not in found]
            if (last := vars(seat).get("_last")) is not None:
                memory["turns"] = [(packed(last[0]), *last[1:])]
                memory["amend"] = partial(_believe, _beliefs(vars(seat)["_parties"]))
    stored = {name: vars(old)[name] for name in ("policy", "role", "name")} | {"memories": memories}
    if type(old) is not Player:
        stored["subclass"] = type(old), {name: x for name, x in vars(old).items() if name not in _PLAYER}
    return stored


def _beliefs(parties: list[Any]) -> dict[int, np.ndarray]:
    """By row, the chance that a best response of 0.3.0 gave each member of the mixture that it faced."""
    found: dict[int, np.ndarray] = {}
    for party in parties:
        walk = vars(party.walk)
        if "belief" in walk or type(walk["_plan"]).__name__ == "Bayesian":
            beliefs = np.moveaxis(walk["belief"], 0, -1) if "belief" in walk else walk["_belief"]
            found |= dict(zip(party.rows.tolist(), beliefs[party.slots], strict=True))
    return found


def _believe(beliefs: dict[int, np.ndarray], responder: Any) -> None:
    """Hand those to today's responder, which has planned anew from the last turn."""
    for group in responder._followers:
        held = group.walk._belief
        by_slot = np.moveaxis(held, 0, -1) if held.ndim == 3 else held.reshape(*group.shape, -1)
        for row, *slot in zip(group.rows.tolist(), *group.slots, strict=True):
            if len(beliefs.get(row, ())) == by_slot.shape[-1] == len(responder.players[0].members):
                by_slot[*slot] = beliefs[row]


def _entry(env_id: str, game: type, options: Any, parts: dict[str, Any], home: str) -> Any:
    """A registration. The parts that it took from a built-in game have moved, and it inherits them again."""
    if home == "swarmenv.registration":
        return catalog.entry(env_id)
    own = {name: x for name, x in parts.items() if not (isinstance(x, str) and x.startswith("swarmenv."))}
    return catalog.unpickled(env_id, game, options, own, home)


class _StandIn(tuple[Any, ...]):
    """An old object as data: the fields of a named tuple, or the attributes of any other."""

    def __new__(cls, *fields: Any) -> "_StandIn":
        return super().__new__(cls, fields)

    def ask(self) -> None:
        """The one method that old pickles look up."""


class _Replaced:
    """An old object that a game's constructor needs. It turns into today's as soon as its attributes are read."""

    def replace_with(self, new: Any) -> None:
        vars(self).update(vars(new))
        self.__class__ = type(new)


class _Options(_Replaced):
    def __setstate__(self, old: dict[str, Any]) -> None:
        values = dict(old)
        pair, entry = (values.pop("game"), old["preset"]), values.pop("registered", None)
        if entry is None or entry.game.name != old["game"]:
            entry = next(catalog.entry(name) for name, its in catalog.ENV_IDS.items() if its == pair)
        self.replace_with(Options.unpickled(entry, values))


class _Backend(_Replaced):
    def __setstate__(self, old: dict[str, Any]) -> None:
        if "device" in old:
            new = reopened("batch", old | {"fused": False})
        else:
            new = reopened("single" if old["dtype"] == "float64" else "batch", {})
        self.replace_with(new)


@cache
def _old_name(module: str, name: str) -> Any:
    if name not in _NAMES[module].split():
        raise AttributeError(f"module {module!r} has no attribute {name!r}")
    if name == "__path__":  # This module was a package.
        return []
    if name in _MOVED:
        return resolve_name(_MOVED[name])
    return type(name, (_Backend if name.endswith("Backend") else _StandIn,), {"__module__": module})


def _with_old_names(module: ModuleType) -> ModuleType:
    vars(module)["__getattr__"] = partial(_old_name, module.__name__)
    return module


class _Finder:
    """Adds the old names to a module as it is imported, and supplies an empty module for one that is gone."""

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        if name not in _NAMES:
            return None
        others = (one.find_spec(name, path) for one in sys.meta_path if not isinstance(one, _Finder))
        spec: Any = next(filter(None, others), None) or ModuleSpec(name, self)  # type: ignore[arg-type]
        spec.loader = copy.copy(spec.loader)
        spec.loader.create_module = lambda spec: _with_old_names(ModuleType(spec.name))
        return spec

    def exec_module(self, module: ModuleType) -> None:
        """A module that is gone has no code."""
