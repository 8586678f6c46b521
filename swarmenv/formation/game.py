"""Scenarios, steps and observations of the formation game."""

import math
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from swarmenv import hashing
from swarmenv.arrays import Array, mean, namespace, one_hot, pick
from swarmenv.backends.base import Backend
from swarmenv.core.game import RULES, Game, Preset
from swarmenv.core.memo import Memo
from swarmenv.formation.rules import Kernels
from swarmenv.games import formation, hotspot, layouts, matchup_view
from swarmenv.variants import Variant
from swarmenv.variants.fields import MAX_MOVES
from swarmenv.variants.placement import check_placement

if TYPE_CHECKING:
    from swarmenv.core.options import Options

ASSET_BORDER = 0.2
"""Preset `varied` shrinks the spatial prior into the square this far from the edges."""
RANGE_SPAN = 0.15
MAX_TURN = 1.2
_ACTIONS = ("formation", "screen")
_BUILT_IN = len(layouts.DEFENDER_FORMATIONS)


class FormationState(NamedTuple):
    """A batch of scenarios, and the formations that the sides stand in."""

    key: Array
    """(B, 2): the two words that the scenario's random numbers come from."""
    defenders: Array
    """(B, n_d, 5): speed, agility, sensing, endurance and strength, from 0 to 1."""
    attackers: Array
    """(B, n_a, 5): the same."""
    asset: Array
    """(B, 2): its place."""
    defender_options: Array
    """(B, R, n_d, 2): the positions in each formation."""
    attacker_options: Array
    """(B, C, n_a, 2): the same."""
    jitter: Array
    """(B, n_d, 2): the defenders' jitter, from which other screens are placed."""
    heading: Array | None
    """(B, 1): the screen's angle, in preset `varied`."""
    stance: Array
    """(B, 2): the defender's and the attacker's formation."""
    screen: Array | None
    """(B, 2): the screen's offset and span, when it is the defender's action."""


def built_in_formations() -> dict[str, Any]:
    """The fields of a variant that every game of formations uses, with our values."""
    return {
        "defender_formations": {name: name for name in layouts.DEFENDER_FORMATIONS},
        "attacker_formations": {name: name for name in layouts.ATTACKER_FORMATIONS},
        "jitter": layouts.JITTER,
    }


class FormationGame(Game):
    """One zero-sum game of formations, repeated on the same scenario."""

    name = "formation"
    presets: ClassVar = {
        "paper": Preset(("raster", "options", "state", "both"), 1, defender_actions=_ACTIONS),
        "varied": Preset(
            ("options", "matchups", "raster", "state", "payoffs", "both"), 1, defender_actions=_ACTIONS
        ),
    }
    moves = {"defender": layouts.DEFENDER_FORMATIONS, "attacker": layouts.ATTACKER_FORMATIONS}  # noqa: RUF012
    has_swarms = value_is_mean = True
    readouts = "outcome", "hotspot", "tuned_screen"
    move_pairs = ("stance",)
    usual_range = 0, 1
    ranges = {  # noqa: RUF012
        "key": (0, hashing.MASK),
        "jitter": (-2, 2),
        "heading": (-7, 7),
        "stance": (0, MAX_MOVES),
    }

    def __init__(self, options: "Options", backend: Backend) -> None:
        super().__init__(options, backend)
        constants, geometry = self.constants, layouts.VARIED if self.varied else layouts.PAPER
        defences, attacks = constants["defender_formations"], constants["attacker_formations"]
        self.moves = {"defender": tuple(defences), "attacker": tuple(attacks)}
        self.formations = len(defences), len(attacks)
        """How many the defender and the attacker have."""
        self.screen = [*defences.values(), "screen"].index("screen") % len(defences)
        """The formation whose angle and place in `stance` other screens take: the built-in screen, or the first."""
        shapes = (
            layouts.shapes(defences.values(), options.n_defenders, geometry),
            layouts.shapes(attacks.values(), options.n_attackers, geometry),
        )
        for formations, offsets in () if options.stored else zip((defences, attacks), shapes, strict=True):
            check_placement(formations, offsets, None if self.varied else constants["asset"])
        self.defender_shapes, self.attacker_shapes = (backend.floats(x[None]) for x in shapes)
        if options.obs_mode == "matchups":
            self._full_scale = [
                matchup_view.full_scale(x, options.resolution, self.width).tolist() for x in shapes
            ]
        if constants["jitter"] != layouts.JITTER:
            self.probes = self.probes._replace(
                normal=self.probes.normal * (constants["jitter"] / layouts.JITTER)
            )
        self.fixed_screen = backend.floats([[geometry.screen_offset, geometry.screen_span]])
        self.screen_grid = backend.floats([constants["screen_grid"]])
        screens = np.array([layouts.SCREEN_LOW, layouts.SCREEN_HIGH, *constants["screen_grid"]])
        self.screen_box = screens.min(0), screens.max(0)
        """The lowest and the highest (offset, span) of a screen action. A variant's grid may widen it."""
        self._asset = backend.floats([constants.get("asset", layouts.ASSET)])
        self._counts = backend.integers(self.formations)
        self._forward = backend.floats([[1.0, 0.0]] * options.n_attackers)
        self._picture: Memo[Array] = Memo()

    @property
    def kernels(self) -> Kernels:
        """The game's own operations, as fast as its backend can do them."""
        return self.backend.kernels(Kernels)

    def defaults(self) -> Variant:
        return Variant(
            **built_in_formations(),
            asset=None if self.varied else layouts.ASSET,
            screen_grid=layouts.SCREEN_GRID,
        )

    @property
    def sizes(self) -> tuple[int, int]:
        channels = sum(self.formations) + 1 if self.options.obs_mode in ("options", "matchups") else 3
        return self.scenario_size + sum(self.formations), channels

    @property
    def scenario_size(self) -> int:
        """The numbers in both swarms' capabilities, their positions in each formation, and the asset."""
        swarms = self.options.n_defenders, self.options.n_attackers
        return 2 + sum(n * (5 + 2 * count) for n, count in zip(swarms, self.formations, strict=True))

    @property
    def _pair_bytes(self) -> int:
        """The rules score all defences at once, or all screens."""
        screens = self.screen_grid.shape[1] if self.continuous("defender") else 0
        return max(64 * max(self.formations), 32 * screens)

    def draw(self, seed: Array, episode: Array) -> FormationState:
        backend, options = self.backend, self.options
        key = backend.key(seed, episode)
        defenders, jitter = backend.swarm(self.probes, key, hashing.DEFENDERS, options.n_defenders)
        attackers, attacker_jitter = backend.swarm(self.probes, key, hashing.ATTACKERS, options.n_attackers)
        shapes, defender_angle, attacker_angle, heading = self.attacker_shapes, None, None, None
        if self.varied:
            asset, advance, angle = backend.rowwise(self._geometry, key)
            shapes = shapes + advance[:, None, None, None] * self._forward
            defender_angle, attacker_angle = self._angles(angle, 0), self._angles(angle, 1)
            heading = defender_angle[:, self.screen, None]
        else:
            asset = namespace(key).tile(self._asset, (len(key), 1))
        words = backend.words(key, hashing.STANCE, 2)
        return FormationState(
            key,
            defenders,
            attackers,
            asset,
            self.kernels.place(self.defender_shapes, jitter, asset, defender_angle),
            self.kernels.place(shapes, attacker_jitter, asset, attacker_angle),
            jitter,
            heading,
            words >> 30 if self.formations == (4, 4) else words * self._counts >> 32,
            0.0 * asset + self.fixed_screen if self.continuous("defender") else None,
        )

    def _geometry(self, key: Array) -> tuple[Array, Array, Array]:
        """Preset `varied`: the asset, how much further off the attackers stand, and the formations' angles."""
        asset = ASSET_BORDER + (1 - 2 * ASSET_BORDER) * self.prior_point(key)
        a_side = _BUILT_IN if max(self.formations) <= _BUILT_IN else MAX_MOVES
        u = self.backend.uniform(key, hashing.GEOMETRY + 1, 2 + 2 * a_side) - 0.5
        return asset, RANGE_SPAN * u[:, 0], 2 * math.pi * u[:, 1:2] + 2 * MAX_TURN * u[:, 2:]

    def _angles(self, angle: Array, side: int) -> Array:
        """A side's share of the drawn angles. Adding a formation leaves those of all others as they were."""
        count, first = self.formations[side], side * _BUILT_IN
        if count <= _BUILT_IN:
            return angle[:, first : first + count]
        more = 2 * _BUILT_IN + side * (MAX_MOVES - _BUILT_IN)
        parts = angle[:, first : first + _BUILT_IN], angle[:, more : more + count - _BUILT_IN]
        return namespace(angle).concatenate(parts, -1)

    def step(
        self, state: FormationState, defender: Array, attacker: Array
    ) -> tuple[FormationState, Array, dict[str, Array]]:
        screen = None
        if self.continuous("defender"):
            screen, defender = (
                layouts.screen_from_action(defender, self.screen_box),
                attacker * 0 + self.screen,
            )
        stance = namespace(attacker).concatenate([defender[:, None], attacker[:, None]], -1)
        state = state._replace(stance=stance, screen=screen)
        result = self.outcome(state)
        info = {
            "leakage": result.leakage,
            "mean_interception": result.mean_interception,
            "R_I": result.dispersion,
            "certificate": result.certificate,
        }
        return state, result.payoff, info

    @property
    def has_solver(self) -> bool:
        if self.continuous("defender"):
            return self.inherits(*RULES, "outcome", "positions", "screens", "matrix_of", "offered")
        return type(self) is FormationGame

    def matrix_as_played(self, state: FormationState, rounds: int = 1) -> Array:
        kept = self.has_solver or self.continuous("defender") or not self.inherits("matrix")
        return self.matrix(state, rounds) if kept else Game.matrix(self, state)

    def stage_games(self, state: FormationState, rounds: int = 1) -> Array:
        if not self.has_solver:
            return super().stage_games(state, rounds)
        return self.offered(state) if self.continuous("defender") else self.matrix(state)  # No round differs.

    def positions(self, state: FormationState) -> tuple[Array, Array, Array]:
        defender_xy = pick(state.defender_options, state.stance[:, 0])
        if state.screen is not None:
            in_screen = state.stance[:, 0, None, None] == self.screen
            screen_xy = self.screens(state, state.screen[:, None])[:, 0]
            defender_xy = namespace(defender_xy).where(in_screen, screen_xy, defender_xy)
        return defender_xy, pick(state.attacker_options, state.stance[:, 1]), state.asset

    def outcome(self, state: FormationState) -> formation.Outcome:
        """The result of the formations that the sides stand in."""
        return self.kernels.outcome(state.defenders, state.attackers, *self.positions(state))

    def hotspot(self, state: FormationState) -> hotspot.Hotspot:
        """The peak of the risk field for the formations that the sides stand in."""
        return self.kernels.peak(hotspot.sources(state.defenders, state.attackers, *self.positions(state)))

    def matrix(self, state: FormationState, rounds: int = 1) -> Array:
        return self.matrix_of(state, state.defender_options)

    def offered(self, state: FormationState) -> Array | None:
        return self.screen_matrix(state) if self.continuous("defender") else None

    def value(self, state: FormationState, rewards: Array) -> Array:
        return mean(rewards)

    def matrix_of(self, state: FormationState, defender_xy: Array) -> Array:
        """The payoffs (B, K, C) of any defender positions (B, K, n_d, 2) against each attack."""
        return self.kernels.payoff_matrix(
            state.defenders, state.attackers, defender_xy, state.attacker_options, state.asset
        )

    def screens(self, state: FormationState, theta: Array) -> Array:
        """Positions (B, K, n_d, 2) of screens with the offsets and spans theta (B or 1, K, 2)."""
        angle = None if state.heading is None else state.heading + 0.0 * theta[..., 0]
        offsets = layouts.screen(theta, self.options.n_defenders)
        return self.kernels.place(offsets, state.jitter, state.asset, angle)

    def screen_matrix(self, state: FormationState) -> Array:
        """The payoffs (B, K, C) of the screens in the grid Θ."""
        return self.matrix_of(state, self.screens(state, self.screen_grid))

    def tuned_screen(self, state: FormationState) -> formation.TunedScreen:
        """The screen in Θ with the best worst case."""
        return formation.tuned_screen(self.screen_matrix(state), self.screen_grid[0])

    def vector(self, state: FormationState) -> Array:
        most = max(self.formations)
        stance = one_hot(state.stance, most, state.asset)
        stances = (
            [stance] if min(self.formations) == most else [stance[:, s, : self.formations[s]] for s in (0, 1)]
        )
        parts = [state.defenders, state.attackers, state.defender_options, state.attacker_options]
        return self.backend.joined([*parts, state.asset, *stances])

    def matchups(self, state: FormationState) -> Array:
        """The channels of `options`, with each agent as bright as its matchup term is high."""
        lights = matchup_view.brightness(state.defenders, state.attackers)
        sides = list(
            zip((state.defender_options, state.attacker_options), lights, self._full_scale, strict=True)
        )
        groups = [xy[:, f] for xy, _, _ in sides for f in range(xy.shape[1])]
        weights = [light / scale for _, light, scales in sides for scale in scales]
        asset = state.asset[:, None]
        one = namespace(asset).ones_like(asset[..., 0])
        return self.kernels.lit_image([*groups, asset], [*weights, one], self.options.resolution, self.width)

    def image(self, state: FormationState) -> Array:
        if self.options.obs_mode not in ("options", "matchups"):
            return self._drawn(state, *self.positions(state)[:2])
        # No move changes these images, so an episode's is drawn once. Whoever gets one may write on it.
        scenario, last = state[1:6], self.options.max_cycles == 1
        if last and (kept := self._picture.pop(scenario)) is not None:
            return kept
        return self.backend.copy(self._picture.get(scenario, lambda: self._all_options(state)))

    def _all_options(self, state: FormationState) -> Array:
        if self.options.obs_mode == "matchups":
            return self.matchups(state)
        sides = state.defender_options, state.attacker_options
        return self._drawn(state, *(side[:, f] for side in sides for f in range(side.shape[1])))

    def _drawn(self, state: FormationState, *groups: Array) -> Array:
        return self.backend.image([*groups, state.asset[:, None]], self.options.resolution, self.width)
