"""Scenarios, steps and observations of the formation game."""

import math
from typing import TYPE_CHECKING, ClassVar, NamedTuple

from swarmenv import hashing
from swarmenv.arrays import Array, mean, namespace, one_hot, pick
from swarmenv.backends.base import Backend
from swarmenv.games import formation, hotspot, layouts, matchup_view
from swarmenv.scenarios.base import Game, Preset
from swarmenv.scenarios.memo import Memo

if TYPE_CHECKING:
    from swarmenv.scenarios.options import Options

ASSET_BORDER = 0.2
"""Preset `varied` shrinks the spatial prior into the square this far from the edges."""
RANGE_SPAN = 0.15
MAX_TURN = 1.2
_ACTIONS = ("formation", "screen")


class FormationState(NamedTuple):
    """A batch of scenarios, and the formations that the sides stand in."""

    key: Array
    defenders: Array
    attackers: Array
    asset: Array
    defender_options: Array
    """(B, 4, n_d, 2): the positions in each formation."""
    attacker_options: Array
    jitter: Array
    """The defenders', from which other screens are placed."""
    heading: Array | None
    """(B, 1): the screen's angle, in preset `varied`."""
    stance: Array
    """(B, 2): the defender's and the attacker's formation."""
    screen: Array | None
    """(B, 2): the screen's offset and span, when it is the defender's action."""


class FormationGame(Game):
    """One zero-sum game of formations, repeated on the same scenario."""

    name = "formation"
    presets: ClassVar = {
        "paper": Preset(("raster", "options", "state", "both"), 1, defender_actions=_ACTIONS),
        "varied": Preset(("options", "matchups", "raster", "state", "both"), 1, defender_actions=_ACTIONS),
    }
    moves: ClassVar = {"defender": layouts.DEFENDER_FORMATIONS, "attacker": layouts.ATTACKER_FORMATIONS}
    ranges: ClassVar = {"key": (0, hashing.MASK), "jitter": (-1, 1), "heading": (-7, 7), "stance": (0, 3)}

    def __init__(self, options: "Options", backend: Backend) -> None:
        super().__init__(options, backend)
        geometry = layouts.VARIED if self.varied else layouts.PAPER
        shapes = (
            layouts.defender_shapes(options.n_defenders, geometry),
            layouts.attacker_shapes(options.n_attackers, geometry),
        )
        self.defender_shapes, self.attacker_shapes = (backend.floats(x[None]) for x in shapes)
        if options.obs_mode == "matchups":
            self._full_scale = [
                matchup_view.full_scale(x, options.resolution, self.width).tolist() for x in shapes
            ]
        self.fixed_screen = backend.floats([[geometry.screen_offset, geometry.screen_span]])
        self.screen_grid = backend.floats(layouts.SCREEN_GRID[None])
        self._asset = backend.floats([layouts.ASSET])
        self._forward = backend.floats([[1.0, 0.0]] * options.n_attackers)
        self._picture: Memo[Array] = Memo()

    @property
    def sizes(self) -> tuple[int, int]:
        agents = self.options.n_defenders + self.options.n_attackers
        return 13 * agents + 10, 9 if self.options.obs_mode in ("options", "matchups") else 3

    def draw(self, seed: Array, episode: Array) -> FormationState:
        backend, options = self.backend, self.options
        key = backend.key(seed, episode)
        defenders, jitter = backend.swarm(self.probes, key, hashing.DEFENDERS, options.n_defenders)
        attackers, attacker_jitter = backend.swarm(self.probes, key, hashing.ATTACKERS, options.n_attackers)
        shapes, defender_angle, attacker_angle, heading = self.attacker_shapes, None, None, None
        if self.varied:
            asset, advance, angle = backend.rowwise(self._geometry, key)
            shapes = shapes + advance[:, None, None, None] * self._forward
            defender_angle, attacker_angle = angle[:, :4], angle[:, 4:]
            heading = angle[:, layouts.SCREEN, None]
        else:
            asset = 0.0 * jitter[:, 0] + self._asset
        return FormationState(
            key,
            defenders,
            attackers,
            asset,
            backend.place(self.defender_shapes, jitter, asset, defender_angle),
            backend.place(shapes, attacker_jitter, asset, attacker_angle),
            jitter,
            heading,
            backend.words(key, hashing.STANCE, 2) >> 30,
            0.0 * asset + self.fixed_screen if self.continuous("defender") else None,
        )

    def _geometry(self, key: Array) -> tuple[Array, Array, Array]:
        """Preset `varied`: the asset, how much further off the attackers stand, and the 8 formations' angles."""
        asset = ASSET_BORDER + (1 - 2 * ASSET_BORDER) * self.prior_point(key)
        u = self.backend.uniform(key, hashing.GEOMETRY + 1, 10) - 0.5
        return asset, RANGE_SPAN * u[:, 0], 2 * math.pi * u[:, 1:2] + 2 * MAX_TURN * u[:, 2:]

    def step(
        self, state: FormationState, defender: Array, attacker: Array
    ) -> tuple[FormationState, Array, dict[str, Array]]:
        screen = None
        if self.continuous("defender"):
            screen, defender = layouts.screen_from_action(defender), attacker * 0 + layouts.SCREEN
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

    def positions(self, state: FormationState) -> tuple[Array, Array, Array]:
        defender_xy = pick(state.defender_options, state.stance[:, 0])
        if state.screen is not None:
            in_screen = state.stance[:, 0, None, None] == layouts.SCREEN
            screen_xy = self.screens(state, state.screen[:, None])[:, 0]
            defender_xy = namespace(defender_xy).where(in_screen, screen_xy, defender_xy)
        return defender_xy, pick(state.attacker_options, state.stance[:, 1]), state.asset

    def outcome(self, state: FormationState) -> formation.Outcome:
        """The result of the formations that the sides stand in."""
        return self.backend.outcome(state.defenders, state.attackers, *self.positions(state))

    def hotspot(self, state: FormationState) -> hotspot.Hotspot:
        """The peak of the risk field for the formations that the sides stand in."""
        return self.backend.peak(hotspot.sources(state.defenders, state.attackers, *self.positions(state)))

    def matrix(self, state: FormationState, rounds: int = 1) -> Array:
        return self.matrix_of(state, state.defender_options)

    def offered(self, state: FormationState) -> Array | None:
        return self.screen_matrix(state) if self.continuous("defender") else None

    def value(self, state: FormationState, rewards: Array) -> Array:
        return mean(rewards)

    def matrix_of(self, state: FormationState, defender_xy: Array) -> Array:
        """The payoffs (B, R, 4) of any defender positions (B, R, n_d, 2) against the four attacks."""
        return self.backend.payoff_matrix(
            state.defenders, state.attackers, defender_xy, state.attacker_options, state.asset
        )

    def screens(self, state: FormationState, theta: Array) -> Array:
        """Positions (B, K, n_d, 2) of screens with the offsets and spans theta (B or 1, K, 2)."""
        angle = None if state.heading is None else state.heading + 0.0 * theta[..., 0]
        offsets = layouts.screen(theta, self.options.n_defenders)
        return self.backend.place(offsets, state.jitter, state.asset, angle)

    def screen_matrix(self, state: FormationState) -> Array:
        """The payoffs (B, 32, 4) of the screens in Θ."""
        return self.matrix_of(state, self.screens(state, self.screen_grid))

    def tuned_screen(self, state: FormationState) -> formation.TunedScreen:
        """The screen in Θ with the best worst case."""
        return formation.tuned_screen(self.screen_matrix(state), self.screen_grid[0])

    def vector(self, state: FormationState) -> Array:
        stance = one_hot(state.stance, 4, state.asset)
        parts = [state.defenders, state.attackers, state.defender_options, state.attacker_options]
        return self.backend.joined([*parts, state.asset, stance])

    def matchups(self, state: FormationState) -> Array:
        """The channels of `options`, with each agent as bright as its matchup term is high."""
        lights = matchup_view.brightness(state.defenders, state.attackers)
        sides = list(
            zip((state.defender_options, state.attacker_options), lights, self._full_scale, strict=True)
        )
        groups = [xy[:, f] for xy, _, _ in sides for f in range(4)]
        weights = [light / scale[f] for _, light, scale in sides for f in range(4)]
        asset = state.asset[:, None]
        one = namespace(asset).ones_like(asset[..., 0])
        return self.backend.lit_image([*groups, asset], [*weights, one], self.options.resolution, self.width)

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
        return self._drawn(state, *(side[:, f] for side in sides for f in range(4)))

    def _drawn(self, state: FormationState, *groups: Array) -> Array:
        return self.backend.image([*groups, state.asset[:, None]], self.options.resolution, self.width)
