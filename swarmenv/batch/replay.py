"""A batch's steps and rollouts on a card, as replays of CUDA graphs.

The graphs work on tensors of their own. The batch's state is copied into those, and every result is copied out, so
the batch and its caller never hold a tensor that a replay changes. A replay runs no Python, so it serves only where
the Python is known to do the same each time: in a built-in game whose rows are all in the same round.
"""

import weakref
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from typing import Any

import torch
from torch import Tensor

from swarmenv.backends import edits, graphs
from swarmenv.backends.gpu.availability import needs_rules
from swarmenv.backends.graphs import Replayed
from swarmenv.backends.nested import leaves, refilled
from swarmenv.batch import memory, rollout
from swarmenv.batch.counters import Cohort
from swarmenv.core import actions
from swarmenv.core.catalog import ENTRIES
from swarmenv.core.game import State, map_state
from swarmenv.core.observations import map_observation
from swarmenv.core.options import AGENTS
from swarmenv.policies import Player, Turn, external

MOST_BYTES = 2**31
"""Of `Game.row_bytes` in all rows. In a larger batch, copying the results out takes longer than the host would."""
MOST_ROUNDS, MOST_ROLLOUTS = 512, 32
"""Of one captured rollout, and the captured rollouts that a batch keeps."""


class Stacks:
    """Tensors stacked by shape and type, so that a few copies take them all out of a graph."""

    def __init__(self, tensors: Sequence[Tensor]) -> None:
        groups, self._places = defaultdict[Hashable, list[Tensor]](list), []
        for x in tensors:
            groups[kind := (x.shape, x.dtype)].append(x)
            self._places.append((list(groups).index(kind), len(groups[kind]) - 1))
        self._stacks = [torch.stack(group) for group in groups.values()]

    def copies(self) -> list[Tensor]:
        """The tensors' present values, in new memory."""
        stacks = [stack.clone() for stack in self._stacks]
        return [stacks[group][place] for group, place in self._places]


class Replays:
    """The graphs of one batch. A method gives None where a replay cannot serve."""

    def __init__(self, env: Any) -> None:
        self.env: Any = weakref.proxy(env)
        self.game = env.game
        built_in = any(type(self.game) is entry.game for entry in ENTRIES.values() if entry.built_in)
        self._possible = built_in and graphs.available(env.device) and not self.game.backend.compile
        self._bytes = env.num_envs * self.game.row_bytes if built_in else 0
        self._state: State = None
        self._forget()

    def _forget(self) -> None:
        self.rounds, self._stepping = self.env.max_cycles, self._bytes <= MOST_BYTES
        self._loaded: State = None
        """The batch's state that the graphs of a step can go on from."""
        self._graphs: dict[str, Replayed[Any]] = {}
        self._rollouts: dict[Hashable, tuple[list[Player], Replayed[Any] | None]] = {}

    def step(self, given: Mapping[str, Any]) -> Any:
        """`env.step`."""
        env = self.env
        if not (self._serves() and self._stepping):
            return None
        if needs_rules(filter(torch.is_tensor, actions.both(given))):
            return None
        moves = [
            env._formed(role, given[role]) if env._unreadable(given[role]) else env.move(role, given[role])[0]
            for role in AGENTS
        ]
        if env._state is not self._loaded and not self._enter(moves):
            return None
        for own, move in zip(self._moves, moves, strict=True):
            own.copy_(move)
        counters = env._counters.advanced()
        last = counters.longest == self.rounds
        part = "round" if not last else "observed end" if env.final_obs else "end"
        names, fields, stacks, seen = self._graphs[part]()
        valid, *values = stacks.copies()
        info = dict(zip(names, values[6:], strict=False))
        if seen is not None:
            seen = _copied(seen)
            info |= {"final_obs": seen} if env.final_obs else {}
        if last:
            counters, (cohort,) = counters.renewed(self.rounds)
            self._count(cohort)
            state = refilled(env._state, iter(self._graphs["draw"]().copies()))
        else:
            state = env._state._replace(**dict(zip(fields, values[6 + len(names) :], strict=True)))
        env._state, env._counters = state, counters
        if last:
            seen = _copied(self._graphs["observe"]())
        self._loaded = state
        env._check_actions(valid if any(map(env._unreadable, given.values())) else None, last)
        return env._outputs(seen, values[:6], info)

    def rollout(self, players: list[Player], steps: int) -> rollout.Rollout | None:
        """`env.rollout`."""
        env = self.env
        forms = [_form(player, self.game) for player in players] if self._serves() else [None]
        if None in forms or steps > MOST_ROUNDS or needs_rules(leaves(env._state)):
            return None
        key = steps, env._counters.longest, *forms
        if key not in self._rollouts:  # The first time, the players check all that their policies answer.
            room = min(memory.budget(env.device) // (steps * self._bytes), MOST_ROLLOUTS)
            kept = list(self._rollouts.items())[max(len(self._rollouts) + 1 - room, 0) :]
            self._rollouts = dict([*kept, (key, (players, None))]) if room else {}
            return None
        if (graph := self._rollouts[key][1]) is None:
            held = [player.strategy(env.turn()) if player.constant else None for player in players]
            graph = Replayed(partial(self._rollout, players, held, env._counters, steps), env.device)
            self._rollouts[key] = players, graph
        if not graph.capturable:
            return None
        self._load()
        self._count(env._counters.cohorts[0])
        with torch.inference_mode(False), torch.no_grad():
            played, stacks = graph()
        play = rollout.stacked(played)
        for role in (player.role for player in players if not player.constant):
            external.checked(play.probabilities[role].flatten(0, 1), self.game, role, steps * env.num_envs)
        env._state = refilled(env._state, iter(stacks.copies()))
        for _ in range(steps):
            env._counters = env._counters.advanced().renewed(self.rounds)[0]
        return play

    def _serves(self) -> bool:
        env = self.env
        if env.max_cycles != self.rounds:
            self._forget()
        plain = env.autoreset and env.render_mode is None and env._sketches is None and not edits.changed
        in_step = len(env._counters.cohorts) == 1 and env._counters.longest < self.rounds
        return bool(self._possible and plain and in_step)

    def _load(self) -> None:
        """Copy the batch's state into the graphs' own."""
        state, self._loaded = self.env._state, None
        if self._state is None:
            with torch.inference_mode(False):
                self._state = map_state(lambda x: torch.empty(x.shape, dtype=x.dtype, device=x.device), state)
                self._seed, self._episode = (torch.zeros_like(self._state.key[:, 0]) for _ in range(2))
        map_state(Tensor.copy_, self._state, state)

    def _count(self, cohort: Cohort) -> None:
        self._seed.copy_(cohort.seed)
        torch.add(cohort.episode, cohort.renewals, out=self._episode)

    def _enter(self, moves: list[Tensor]) -> bool:
        """Make the graphs of a step ready to go on from the batch's state, if they can be."""
        if needs_rules(leaves(self.env._state)):
            return False
        if not self._graphs:
            self._load()
            # In this order, the rounds use what the game has kept of the episode's first observation.
            parts: dict[str, Any] = {
                "draw": self._draw,
                "observe": partial(self.game.observe, self._state),
                **({"round": partial(self._round, False, True)} if self.rounds > 1 else {}),
                "observed end": partial(self._round, True, True),
                "end": partial(self._round, True, False),
            }
            made = {name: Replayed(part, self.env.device) for name, part in parts.items()}
            with torch.inference_mode(False):
                self._moves = [torch.zeros_like(move) for move in moves]
                for graph in [*made.values()] * (graphs.PLAIN_CALLS + 1):
                    graph()
            self._graphs, self._stepping = made, all(graph.capturable for graph in made.values())
        if self._stepping:
            self._load()
            self._graphs["observe"]()
        return self._stepping

    def _draw(self) -> Stacks:
        state = self.env._opened(self.game.draw(self._seed, self._episode))
        map_state(Tensor.copy_, self._state, state)
        return Stacks(leaves(state))

    def _round(self, last: bool, observed: bool) -> tuple[Any, ...]:
        """The names of the read-outs and of the changed fields, the step's results, and its observation."""
        env, game = self.env, self.game
        *moves, valid = game.backend.rowwise(env._both_guarded, *self._moves)
        state, reward, info = (game.step_observed if observed else game.step)(self._state, *moves)
        seen, fields = info.pop("final_obs", None), zip(state._fields, state, self._state, strict=True)
        changed = {name: new for name, new, old in fields if new is not old and not last}
        stacks = Stacks([valid, *env._results(reward, valid, last), *info.values(), *changed.values()])
        for name, new in changed.items():
            getattr(self._state, name).copy_(new)
        return tuple(info), tuple(changed), stacks, seen

    def _rollout(self, players: list[Player], held: list[Any], counters: Any, steps: int) -> tuple[Any, ...]:
        """The batch's own loop, on the graphs' tensors: its rounds, and the state after them."""
        env, networks = self.env, {player.policy for player in players if not player.constant}

        def choose(turn: Turn) -> list[Tensor]:
            said = {network: rollout.answers(network, turn) for network in networks}
            mixes = [
                said[one.policy][one.role] if mix is None else mix
                for one, mix in zip(players, held, strict=True)
            ]
            return [self.game.backend.floats(getattr(mix, "probs", mix)) for mix in mixes]

        own = counters.cohorts[0]._replace(seed=self._seed, episode=self._episode, renewals=0)
        before = env._state, env._counters
        env._state, env._counters = self._state, counters._replace(cohorts=(own,))
        try:
            played = rollout.rounds(env, choose, lambda moves: env._stepped(*moves.values(), None), steps)
            return played, Stacks(leaves(env._state))
        finally:
            env._state, env._counters = before


def _copied(seen: Any) -> Any:
    return map_observation(Tensor.clone, seen)


def _form(player: Player, game: Any) -> Hashable:
    """What a graph takes for granted of a player, or None if it cannot be captured.

    For a network, that is where its weights lie, and all else that it holds: a changed temperature needs a new graph.
    """
    if player.constant:
        return player.name
    network: Any = player.policy
    if not rollout.is_network(player, game) or game.continuous(player.role):
        return None
    if torch.is_autocast_enabled(game.backend.device.type):  # It keeps copies of the weights.
        return None
    form: list[Any] = []
    for part in network.modules():
        own = [x for name, x in vars(part).items() if name not in _MODULE_PARTS]
        values = leaves([*part._parameters.values(), *part._buffers.values(), *own])
        opaque = any(type(x).__repr__ is object.__repr__ for x in values)  # A change to it would not show.
        if opaque or part._forward_hooks or part._forward_pre_hooks:
            return None
        form += [id(part), *((id(x), x.data_ptr()) if isinstance(x, Tensor) else repr(x) for x in values)]
    return tuple(form)


_MODULE_PARTS = frozenset(vars(torch.nn.Module())) - {"training"}
