"""Scenarios, steps and observations of the Markov game."""

import math
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
from gymnasium import spaces

from swarmenv import hashing, solvers
from swarmenv.arrays import Array, arange, cast, clip01, copy, distances, like, namespace, on_host
from swarmenv.backends.base import Backend
from swarmenv.checks import check_int
from swarmenv.core.game import MAX_CYCLES, RULES, Game, Preset
from swarmenv.games import layouts, markov, markov_view
from swarmenv.markov.branching import Tables
from swarmenv.markov.minimax import Minimax
from swarmenv.markov.rules import Kernels, Rollout, with_edge
from swarmenv.markov.solving import backward_induction, exact_rounds
from swarmenv.solvers.engine import rows_of
from swarmenv.variants import Variant

if TYPE_CHECKING:
    from swarmenv.core.options import Options

STOCK_SHIFT = 0.5
"""Starting stock gained for each unit of a swarm's mean endurance above 0.5."""
SECURITY_SHIFT = 0.25
"""Base security gained for each unit of the defenders' lead in the other four capabilities."""
TABLE_SPREAD = 0.25
EXPOSURE_SHIFT = 0.5
"""Preset `varied`: exposure gained for each unit of a prior draw's distance from the centre, beyond 0.3."""

_EDGE_STEP = 2**-7
"""Scenarios whose edges round to the same multiple of this share a fitted value function."""
_WEIGHTY_ROUNDS = 1024
"""Later rounds weigh less than float64 can tell."""


class MarkovState(NamedTuple):
    """A batch of Markov games in play."""

    key: Array
    """(B, 2): the two words that the scenario's random numbers come from."""
    coordinates: Array
    """(B, 11), in the order of `markov.STATE_SYMBOLS`."""
    edge: Array
    """(B,): what the swarms' capabilities add to every policy's base security."""
    policy: Array
    """(B,): the defender's last move; -1 before the first."""
    mode: Array
    """(B,): the attacker's."""
    policies: Array | None
    """(B, R, 6): the scenario's own table, in preset `varied`."""
    modes: Array | None
    """(B, C, 5): the same."""


class ClockedState(NamedTuple):
    """A `MarkovState` with `clock=True`."""

    key: Array
    coordinates: Array
    edge: Array
    policy: Array
    mode: Array
    policies: Array | None
    modes: Array | None
    played: Array
    """(B,): the rounds that are over."""
    rounds: Array
    """(B,): the length of the episode."""


class MarkovGame(Game):
    """The repeated game. Given the moves, it is deterministic."""

    name = "markov"
    presets: ClassVar = dict.fromkeys(
        ("paper", "varied"), Preset(("state", "raster", "both"), 24, clock=True)
    )
    moves = {"defender": markov.POLICY_NAMES, "attacker": markov.MODE_NAMES}  # noqa: RUF012
    has_swarms = value_is_mean = True
    usual_range = 0, 1
    start_fields: ClassVar = {"state": ("coordinates", (len(markov.STATE_SYMBOLS),))}

    def __init__(self, options: "Options", backend: Backend) -> None:
        super().__init__(options, backend)
        policies, modes = self.constants["policies"], self.constants["modes"]
        self.moves = {"defender": tuple(policies), "attacker": tuple(modes)}
        self.ranges = {
            "key": (0, hashing.MASK),
            "edge": (-1, 1),
            "policy": (-1, len(policies) - 1),
            "mode": (-1, len(modes) - 1),
            "played": (0, MAX_CYCLES),
            "rounds": (1, MAX_CYCLES),
        }
        if (
            self.varied
            and not self.flat
            and options.resolution < (least := 2 * max(len(policies), len(modes)) - 1)
        ):
            raise ValueError(f"an image that shows these tables needs a resolution of {least} or more")
        self._policies = backend.floats([list(policies.values())])
        self._modes = backend.floats([list(modes.values())])
        self._start = backend.floats(self.constants["start"])
        self._exposure = backend.floats(np.eye(6)[2])
        self._defender_stances = backend.floats(
            markov_view.defender_stances(options.n_defenders, len(policies))
        )
        self._attacker_stances = backend.floats(markov_view.attacker_stances(options.n_attackers, len(modes)))
        self._asset = backend.floats([layouts.ASSET])
        self._centre = backend.floats([[0.5, 0.5]])
        self._minimax = Minimax(np.array(self.constants["start"]))
        self.exact_rounds = exact_rounds(len(policies), len(modes))
        """The most rounds that are solved on the whole game tree."""

    @property
    def kernels(self) -> Kernels:
        """The game's own operations, as fast as its backend can do them."""
        return self.backend.kernels(Kernels)

    def defaults(self) -> Variant:
        return Variant(
            policies=dict(zip(markov.POLICY_NAMES, markov.POLICIES, strict=True)),
            modes=dict(zip(markov.MODE_NAMES, markov.MODES, strict=True)),
            start=markov.START,
        )

    @property
    def sizes(self) -> tuple[int, int]:
        tables = math.prod(self._policies.shape) + math.prod(self._modes.shape) if self.varied else 0
        return len(markov.STATE_SYMBOLS) + tables + 2 * self.options.clock, 4 + self.options.clock

    def state_space(self) -> spaces.Box:
        low = np.zeros(self.sizes[0], np.float32)
        low[-1] = -self.options.clock
        return spaces.Box(low, 1.0, low.shape, np.float32)

    def draw(self, seed: Array, episode: Array) -> MarkovState:
        return self._wound(self._started(self.backend.key(seed, episode)))

    def with_swarms(
        self, state: MarkovState, defenders: Array | None, attackers: Array | None
    ) -> MarkovState:
        means = (None if x is None else x.mean(1) for x in (defenders, attackers))
        return self._wound(self._started(state.key, *means))

    def _wound(self, start: MarkovState) -> Any:
        """Starting states, with a clock if that option is on."""
        if not self.options.clock:
            return start
        played = 0 * start.policy
        return ClockedState(*start, played, played + self.options.max_cycles)

    def rescheduled(self, state: Any, rounds: int) -> Any:
        return state._replace(rounds=0 * state.rounds + rounds) if self.options.clock else state

    def clocked(self, state: Any, played: np.ndarray, rounds: np.ndarray) -> Any:
        if not self.options.clock:
            return state
        return ClockedState._make([*state[:7], self.backend.integers(played), self.backend.integers(rounds)])

    def _started(self, key: Array, defenders: Array = None, attackers: Array = None) -> MarkovState:
        """The starting states for swarms with these mean capabilities (B, 5), or with those that the keys draw."""
        backend, xp = self.backend, namespace(key)
        if defenders is None:
            defenders = backend.swarm_mean(self.probes, key, hashing.DEFENDERS, self.options.n_defenders)
        if attackers is None:
            attackers = backend.swarm_mean(self.probes, key, hashing.ATTACKERS, self.options.n_attackers)
        coordinates, edge = backend.rowwise(_opening, self._start[None], defenders, attackers)
        unmoved = xp.full_like(key[:, 0], -1)
        if not self.varied:
            return MarkovState(key, coordinates, edge, unmoved, unmoved, None, None)

        centre = backend.rowwise(self._mean_policy, key, edge)
        rows, numbers = self._policies.shape[1:]
        policies = backend.perturbed(key, hashing.TABLES, centre, rows, TABLE_SPREAD)
        first = hashing.TABLES + rows * numbers
        modes = backend.perturbed(key, first, self._modes.mean(1), self._modes.shape[1], TABLE_SPREAD)
        # The edge is already in the table, where the players can see it.
        return MarkovState(key, coordinates, 0.0 * edge, unmoved, unmoved, policies, modes)

    def _mean_policy(self, key: Array, edge: Array) -> Array:
        """Preset `varied`: the parameters (B, 6) around which a scenario's policies lie."""
        remoteness = distances(self.prior_point(key)[:, None], self._centre)[:, 0] - 0.3
        return with_edge(self._policies.mean(1), edge) + EXPOSURE_SHIFT * remoteness * self._exposure

    def step(self, state: Any, defender: Array, attacker: Array) -> tuple[Any, Array, dict[str, Array]]:
        key, coordinates, edge, _, _, policies, modes = state[:7]
        tables = (policies, modes) if self.varied else (self._policies, self._modes)
        coordinates, utility = self.kernels.step(coordinates, edge, *tables, defender, attacker)
        following = MarkovState(key, coordinates, edge, defender, attacker, policies, modes)
        if self.options.clock:
            return ClockedState(*following, state.played + 1, state.rounds), utility, {}
        return following, utility, {}

    @property
    def has_solver(self) -> bool:
        return self.inherits(*RULES, "tables")

    def step_observed(
        self, state: MarkovState, defender: Array, attacker: Array
    ) -> tuple[MarkovState, Array, dict[str, Array]]:
        if self.varied or self.options.clock or self.options.obs_mode != "state":
            return super().step_observed(state, defender, attacker)
        step = state.coordinates, state.edge, self._policies, self._modes, defender, attacker
        coordinates, utility, seen = self.kernels.step_observed(*step)
        return (
            state._replace(coordinates=coordinates, policy=defender, mode=attacker),
            utility,
            {"final_obs": seen},
        )

    def tables(self, state: MarkovState) -> tuple[Array, Array]:
        """Each scenario's policies (B, R, 6), edge included, and modes (B, C, 5)."""
        policies, modes = (state.policies, state.modes) if self.varied else (self._policies, self._modes)
        modes = namespace(modes).broadcast_to(modes, (len(state.edge), *self._modes.shape[1:]))
        return self.backend.rowwise(with_edge, policies, state.edge[:, None]), modes

    def rollout(self, state: MarkovState, policy: int | Array, rounds: int) -> Rollout:
        """Hold one policy against the `uniform` attacker: a row of the table, or parameters (6,) or (B, 6)."""
        if isinstance(policy, int | np.integer):
            policy = (self._policies if state.policies is None else state.policies)[:, policy]
        policy = self.backend.floats(policy).reshape(-1, 6)
        modes = self._modes if state.modes is None else state.modes
        return self.kernels.rollout(state.coordinates, policy, modes, state.key, rounds, state.edge)

    def hold(self, coordinates: Array, policies: Array, modes: Array, rounds: int) -> Array:
        """V (R, C, B, N) of repeating each of the policies (B, R, 6) and modes (B, C, 5), from states (B, N, 11)."""
        return self.kernels.held(coordinates, policies, modes, min(rounds, _WEIGHTY_ROUNDS))

    def matrix(self, state: MarkovState, rounds: int = 1) -> Array:
        found = self.hold(state.coordinates[:, None], *self.tables(state), rounds)[..., 0]
        return copy(namespace(found).moveaxis(found, -1, 0))

    def matrix_as_played(self, state: MarkovState, rounds: int = 1) -> Array:
        if self.has_solver or not self.inherits("matrix"):
            return self.matrix(state, rounds)
        if self.hooks:  # A pair cannot be held against chance or a mask, so this round alone counts.
            return Game.matrix(self, state)
        count, (rows, columns) = len(state.key), map(len, self.moves.values())
        row, *moves = self.backend.integers(np.indices((count, rows, columns)).reshape(3, -1))
        start = held = rows_of(state, row)
        rewards = []
        for _ in range(min(rounds, _WEIGHTY_ROUNDS)):
            held, reward, _ = self.step(held, *moves)
            rewards.append(reward)
        return self.value(start, namespace(row).stack(rewards, -1)).reshape(count, rows, columns)

    def solve(self, state: MarkovState, rounds: int = 1) -> solvers.Solution:
        """Exact with up to `exact_rounds` left. With more, by a quadratic value function that is fitted on 384 states.

        A fitted `value` is V of both sides following the fit, so its error counts only where it changes a move.
        Rounds after the 300th are left out, and weigh 5e-6 together. A fitted `gap` is an estimate of at least 2e-5:
        about twice what each side's best other move in each round gains when played to the end. Fits are kept, and
        a state far from those that play reaches gets one of its own. On a GPU this waits for the device.
        """
        if not self.has_solver:
            return super().solve(state, rounds)
        if check_int("rounds", rounds, 1, MAX_CYCLES) <= self.exact_rounds:
            return backward_induction(state.coordinates, *self.tables(state), rounds)
        return self._minimax.solve(*self._to_solve(state), int(rounds))

    def strategies(self, state: MarkovState, rounds: np.ndarray) -> tuple[Array, Array]:
        """Both sides' fitted minimax strategies with `rounds` (B,) left, far faster than `solve`."""
        return self._minimax.strategies(*self._to_solve(state), rounds)

    def _to_solve(self, state: MarkovState) -> tuple[Tables, Tables, Array]:
        similar = state._replace(edge=(state.edge / _EDGE_STEP).round() * _EDGE_STEP)
        return Tables(*self.tables(state)), Tables(*self.tables(similar)), state.coordinates

    def value(self, state: MarkovState, rewards: Array) -> Array:
        return (rewards * like(markov.discounts(rewards.shape[-1]), rewards)).sum(-1)

    def positions(self, state: MarkovState) -> tuple[Array, Array, Array]:
        offsets = self._defender_stances[state.policy], self._attacker_stances[state.mode]
        asset = namespace(state.edge).tile(self._asset, (len(state.edge), 1))
        return *markov_view.field(state.coordinates, *offsets, self._asset), asset

    def vector(self, state: MarkovState) -> Array:
        if not self.varied and not self.options.clock:
            return copy(cast(state.coordinates, "float32"))
        clock = self._clock(state) if self.options.clock else []
        return self.backend.joined([state.coordinates, *self._shown(state), *clock])

    def _shown(self, state: MarkovState) -> tuple[Array, ...]:
        """The tables in an observation. Only a snapshot can give them an edge that is still to be added."""
        if not self.varied:
            return ()
        settled = on_host(state.edge) and not state.edge.any()
        return (state.policies, state.modes) if settled else self.tables(state)

    def image(self, state: MarkovState) -> Array:
        side = self.options.resolution
        tables = _side_by_side(*self._shown(state)) if self.varied else None
        defender_xy, attacker_xy, asset = self.positions(state)
        gauges = self.kernels.gauges(state.coordinates, side, tables)
        image = self.backend.image([defender_xy, attacker_xy, asset[:, None]], side, self.width, gauges)
        if not self.options.clock:
            return image
        xp, (left, edge) = namespace(image), self._clock(state)
        bars = self.kernels.gauges(xp.concatenate([left] * 6 + [0.5 + 2 * edge] * 5, -1), side)
        layout = arange(side * side, image).reshape(side, side)
        return self.backend.with_channel(image, bars.reshape(len(bars), -1), layout)

    def _clock(self, state: Any) -> list[Array]:
        """The share of rounds left (B, 1), and the edge (B, 1)."""
        left = like((state.rounds - state.played).clip(0), state.edge) / like(state.rounds, state.edge)
        return [left[:, None], state.edge[:, None]]


def _side_by_side(policies: Array, modes: Array) -> Array:
    """Both tables as one (B, rows, 11). The shorter goes on in zeros."""
    xp, rows = namespace(policies), max(policies.shape[1], modes.shape[1])
    padded = [
        xp.concatenate([x, *[0.0 * x[:, :1]] * (rows - x.shape[1])], 1) if x.shape[1] < rows else x
        for x in (policies, modes)
    ]
    return xp.concatenate(padded, -1)


def _opening(start: Array, defenders: Array, attackers: Array) -> tuple[Array, Array]:
    """The first coordinates (B, 11) and the edge (B,), from `markov.START` (1, 11) and mean capabilities (B, 5)."""
    coordinates = namespace(start).tile(start, (len(defenders), 1))
    coordinates[:, 0] = clip01(start[0, 0] + STOCK_SHIFT * (attackers[:, 3] - 0.5))
    coordinates[:, 1] = clip01(start[0, 1] + STOCK_SHIFT * (defenders[:, 3] - 0.5))
    lead = defenders - attackers
    return coordinates, SECURITY_SHIFT * 0.25 * (lead[:, 0] + lead[:, 1] + lead[:, 2] + lead[:, 4])
