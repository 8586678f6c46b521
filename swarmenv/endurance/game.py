"""Scenarios, steps, observations and solutions of Endurance."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, Generic, NamedTuple

import numpy as np

from swarmenv import hashing, solvers
from swarmenv.arrays import (
    Array,
    NumberT,
    amax,
    arange,
    cast,
    columns,
    copy,
    namespace,
    on_host,
    pick,
    to_numpy,
)
from swarmenv.backends.base import Backend
from swarmenv.core.game import Game, Preset
from swarmenv.core.memo import Memo
from swarmenv.endurance import solving as induction
from swarmenv.endurance.rules import Kernels
from swarmenv.formation.game import FormationGame, FormationState, built_in_formations
from swarmenv.games import endurance, endurance_view, payoff_view
from swarmenv.games.endurance import MAX_ROUNDS, MAX_STAKE, MAX_STOCK
from swarmenv.sketch.probes import PRIOR_SIDE
from swarmenv.variants import Variant

if TYPE_CHECKING:
    from swarmenv.core.options import Options

STAKES = 5 << 16
"""The first counter of the stakes' stream."""

_ROUNDING = {"float32": 1e-4, "float64": 1e-10}
"""How far a snapshot's payoffs may lie from those of its scenario."""


class EnduranceState(NamedTuple):
    """A batch of scenarios of `FormationVaried-v0`, and how far each game has come.

    `payoffs` and `mean_payoff` follow from the fields before them. An environment's `set_state` works them out
    again after an edit, and so does the game's `repriced`.
    """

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
    payoffs: Array
    """(B, 2 R, 2 C): U."""
    mean_payoff: Array
    """(B,): the mean of U."""
    schedule: Array
    """(B, 64): the stakes of the longest episode. A shorter one plays the first of them."""
    rounds: Array
    """(B,): T."""
    round: Array
    """(B,): the rounds that are over."""
    stocks: Array
    """(B, 2): the defender's and the attacker's."""
    stance: Array
    """(B, 2): the moves last played. Only pictures for people show them."""
    overdrawn: Array = None
    """(B, 2): full efforts made beyond the stock of a game that was then shortened. They count if it is lengthened."""


class Stocks(NamedTuple, Generic[NumberT]):
    """The full efforts that each side has left."""

    defender: NumberT
    attacker: NumberT


def _with_efforts(formations: dict[str, tuple[str, ...]]) -> dict[str, tuple[str, ...]]:
    return {role: (*names, *(name + endurance.FULL for name in names)) for role, names in formations.items()}


class EnduranceGame(Game):
    """The formation game over many rounds, with stakes and a finite stock of full efforts."""

    name = "endurance"
    presets: ClassVar = {"varied": Preset(("options", "state", "payoffs", "both"), 24, MAX_ROUNDS)}
    moves = _with_efforts(FormationGame.moves)
    has_swarms = True
    readouts = "stakes", "stocks"
    derived = "payoffs", "mean_payoff", "overdrawn"
    unseen = move_pairs = ("stance",)
    usual_range = 0, 1
    ranges = {  # noqa: RUF012
        "key": (0, hashing.MASK),
        "schedule": (1, MAX_STAKE),
        "rounds": (1, MAX_ROUNDS),
        "round": (0, MAX_ROUNDS),
        "stocks": (0, MAX_STOCK),
        "stance": (0, np.inf),
        "overdrawn": (0, MAX_ROUNDS),
    }

    def __init__(self, options: "Options", backend: Backend) -> None:
        super().__init__(options, backend)
        inner = {"game": FormationGame.name, "obs_mode": "matchups", "variant": Variant(**self.constants)}
        self.formation = FormationGame(replace(options, **inner, registered=None), backend)  # type: ignore[arg-type]
        self.moves, self.formations = _with_efforts(self.formation.moves), self.formation.formations
        self.efforts = self.constants["effort_shift"], self.constants["low_pressure"]
        same = len(set(self.formations)) == 1
        self._counts = self.formations[0] if same else backend.integers(self.formations)
        self._layout = backend.integers(endurance_view.layout(options.resolution))
        self._stakes = backend.floats(1 + self.probes.cells * MAX_STAKE // PRIOR_SIDE**2)
        self._backdrop: Memo[Array] = Memo()
        self._values: Memo[list[Array]] = Memo()

    @property
    def kernels(self) -> Kernels:
        """The game's own operations, as fast as its backend can do them."""
        return self.backend.kernels(Kernels)

    def defaults(self) -> Variant:
        return Variant(
            **built_in_formations(),
            effort_shift=endurance.EFFORT_SHIFT,
            low_pressure=endurance.LOW_PRESSURE,
            stock_share=endurance.STOCK_SHARE,
        )

    @property
    def sizes(self) -> tuple[int, int]:
        return self.formation.scenario_size + MAX_ROUNDS + 3, sum(self.formations) + 2

    @property
    def payoff_size(self) -> int:
        return super().payoff_size + MAX_ROUNDS + MAX_STAKE + 3

    @property
    def _pair_bytes(self) -> int:
        return 2 * self.formation._pair_bytes

    def draw(self, seed: Array, episode: Array) -> EnduranceState:
        return self.started(self.formation.draw(seed, episode))

    def with_swarms(
        self, state: EnduranceState, defenders: Array | None, attackers: Array | None
    ) -> EnduranceState:
        return self.started(super().with_swarms(state, defenders, attackers))

    def started(self, scenario: "FormationState | EnduranceState") -> EnduranceState:
        """The first round on a formation game's state, or on a state of this game with other swarms."""
        key, defenders, attackers, asset, defender_xy, attacker_xy = scenario[:6]
        xp, rounds = namespace(key), self.options.max_cycles
        U = self.kernels.payoff_matrix(defenders, attackers, defender_xy, attacker_xy, asset, self.efforts)
        return EnduranceState(
            *scenario[:6],
            payoffs=U,
            mean_payoff=U.mean((-2, -1)),
            schedule=self.backend.sampled(self._stakes, key, STAKES, MAX_ROUNDS),
            rounds=xp.full_like(key[:, 0], rounds),
            round=xp.zeros_like(key[:, 0]),
            stocks=self._starting_stocks(scenario, rounds),
            stance=scenario.stance,
            overdrawn=xp.zeros_like(key),
        )

    def _starting_stocks(self, scenario: "FormationState | EnduranceState", rounds: int | Array) -> Array:
        swarms, share = (scenario.defenders, scenario.attackers), self.constants["stock_share"]
        return namespace(scenario.key).stack([endurance.starting_stock(x, rounds, share) for x in swarms], -1)

    def repriced(self, state: EnduranceState) -> EnduranceState:
        """The state with the payoffs of its swarms and positions, after an edit of those."""
        start = self.started(state)
        return state._replace(payoffs=start.payoffs, mean_payoff=start.mean_payoff)

    def restored(
        self, state: EnduranceState, seed: np.ndarray, episode: np.ndarray, played: np.ndarray
    ) -> EnduranceState:
        """Rows whose scenario was edited get its payoffs. The others keep theirs to the bit, gradients included."""
        xp, fresh = namespace(state.key), self.repriced(state)
        if state.overdrawn is None:
            state = state._replace(overdrawn=xp.zeros_like(state.key))
        if on_host(state.round) and (to_numpy(state.round) != played).any():
            raise ValueError("the snapshot's round and its state's round differ; give both the same")
        if state.payoffs is None or state.mean_payoff is None:
            return fresh._replace(overdrawn=state.overdrawn)
        single = on_host(state.payoffs) and (cast(state.payoffs, "float32") == state.payoffs).all()
        rounding = _ROUNDING["float32" if single else self.backend.dtype]
        stale = _apart(state.payoffs, fresh.payoffs) > rounding
        if on_host(stale):
            edited = abs(state.payoffs.mean((-2, -1)) - state.mean_payoff) > _ROUNDING["float32"]
            if stale.any():
                drawn = self.draw(self.backend.integers(seed), self.backend.integers(episode))
                edited = edited | stale & (sum(map(_apart, state[1:6], drawn[1:6])) == 0)
            if edited.any():
                raise ValueError(
                    "the snapshot's payoffs are not those of its swarms and positions under this game's variant; "
                    "they cannot be set, and payoffs=None has them worked out"
                )
        if getattr(fresh.payoffs, "requires_grad", False):
            stale = stale | True
        return state._replace(
            payoffs=xp.where(stale[:, None, None], fresh.payoffs, state.payoffs),
            mean_payoff=xp.where(stale, fresh.mean_payoff, state.mean_payoff),
        )

    def rescheduled(self, state: EnduranceState, rounds: int) -> EnduranceState:
        """Each side keeps what a start for that many rounds would give, less what it has used."""
        old, new = (self._starting_stocks(state, T) for T in (state.rounds, rounds))
        owed = 0 if state.overdrawn is None else state.overdrawn * (state.stocks == 0)
        left = state.stocks - owed + new - old
        return state._replace(
            rounds=0 * state.rounds + rounds, stocks=left.clip(0, MAX_STOCK), overdrawn=(-left).clip(0)
        )

    def step(
        self, state: EnduranceState, defender: Array, attacker: Array
    ) -> tuple[EnduranceState, Array, dict[str, Array]]:
        schedule = state.schedule if type(self).stake is EnduranceGame.stake else self.stake(state)[:, None]
        following, stocks, stance, reward = self.kernels.step(
            state.payoffs, state.mean_payoff, schedule, state.round, state.stocks, defender, attacker
        )
        return state._replace(round=following, stocks=stocks, stance=stance), reward, {}

    @property
    def has_solver(self) -> bool:
        return type(self) is EnduranceGame

    def stake(self, state: EnduranceState) -> Array:
        """What this round is worth (B,)."""
        return pick(state.schedule, state.round.clip(None, MAX_ROUNDS - 1))

    def stakes(self, state: EnduranceState) -> Array:
        """Every round's stake (B, T). On a GPU this waits for the device."""
        return cast(state.schedule[:, : int(state.rounds.max())], "int64")

    def upcoming(self, state: EnduranceState) -> Array:
        """The stakes (B, 64) from this round on, and zeros after the last."""
        return self.backend.shifted(state.schedule, state.round, state.rounds)

    def total_stake(self, state: EnduranceState) -> Array:
        """The sum (B,) of all T stakes, which is the unit of value."""
        return (state.schedule * (arange(MAX_ROUNDS, state.round) < state.rounds[:, None])).sum(-1)

    def stocks(self, state: EnduranceState) -> Stocks:
        """Both sides' stocks."""
        return Stocks(*columns(copy(state.stocks)))

    def rewards(self, state: EnduranceState) -> Array:
        """The defender's reward (B, 2 R, 2 C) for each pair of played moves, at a stake of 1."""
        return state.payoffs - state.mean_payoff[:, None, None]

    def matrix(self, state: EnduranceState, rounds: int = 1) -> Array:
        return copy(state.payoffs)

    def value(self, state: EnduranceState, rewards: Array) -> Array:
        return rewards.sum(-1) / self.total_stake(state)

    def values(self, state: EnduranceState, rounds: int = 1, hasty: bool = False) -> list[Array]:
        """`solving.values` for the rest of these games.

        A state on a GPU is not read, so `rounds` must be given if more than `max_cycles` are left.
        """
        if on_host(state.round):
            rounds, most = max(int((state.rounds - state.round).max()), 0), int(state.stocks.max())
        else:
            rounds, most = max(rounds, self.options.max_cycles), MAX_STOCK

        def compute() -> list[Array]:
            index = (state.rounds[:, None] - 1 - arange(rounds, state.round)).clip(0)
            stakes = state.schedule[arange(len(index), index)[:, None], index]
            layers = induction.values(self.rewards(state), stakes, most, hasty)
            for layer in layers if namespace(stakes) is np else ():
                layer.flags.writeable = False
            return layers

        def serves(kept: list[Array]) -> bool:
            return len(kept) > rounds and kept[rounds].shape[-1] > min(most, rounds)

        return self._values.get(
            (state.payoffs, state.mean_payoff, state.schedule, state.rounds), compute, serves
        )

    def stage(self, state: EnduranceState, following: Array | None = None, rounds: int = 1) -> Array:
        """This round's game (B, 2 R, 2 C) in the unit of value: its reward plus the minimax value of the rest.

        With `following`, (B, S, S) by both stocks, those returns stand for the rest. `rounds` is for `values`.
        """
        xp, left = namespace(state.key), state.rounds - state.round
        reward = (self.stake(state) * (left > 0))[:, None, None] * self.rewards(state)
        if following is not None:
            games = self.kernels.stage(reward, following, state.stocks)
        else:
            layers, later, games = self.values(state, rounds), (left - 1).clip(0), 0.0 * reward
            for n in xp.unique(later).tolist() if on_host(later) else range(len(layers)):
                games = xp.where(
                    (later == n)[:, None, None], self.kernels.stage(reward, layers[n], state.stocks), games
                )
        return games / self.total_stake(state)[:, None, None]

    def stage_games(self, state: EnduranceState, rounds: int = 1) -> Array:
        if self.has_solver:
            return self.stage(state, rounds=rounds)
        return super().stage_games(state, rounds) * (state.round < state.rounds)[:, None, None]

    def solve(self, state: EnduranceState, rounds: int = 1) -> solvers.Solution:
        games = self.stage_games(state, rounds)
        return self.settled(state, games) if self.has_solver else solvers.exact(games)

    def settled(self, state: EnduranceState, games: Array) -> solvers.Solution:
        """The equilibrium of stage games, with no weight on a full effort that a side cannot make."""
        row, col, value, gap = solvers.exact(games)
        return solvers.Solution(
            endurance.folded(row, state.stocks[:, 0]), endurance.folded(col, state.stocks[:, 1]), value, gap
        )

    def positions(self, state: EnduranceState) -> tuple[Array, Array, Array]:
        shape = state.stance % self._counts
        return (
            pick(state.defender_options, shape[:, 0]),
            pick(state.attacker_options, shape[:, 1]),
            state.asset,
        )

    def vector(self, state: EnduranceState) -> Array:
        scenario = (
            state.defenders,
            state.attackers,
            state.defender_options,
            state.attacker_options,
            state.asset,
        )
        return self.kernels.vector(scenario, *self._progress(state))

    def payoff_vector(self, state: EnduranceState) -> Array:
        horizon = payoff_view.horizon(self.upcoming(state), state.stocks)
        return self.backend.joined([payoff_view.GAIN * self.rewards(state), *horizon])

    def image(self, state: EnduranceState) -> Array:
        return self.with_panel(self.backdrop(state), state)

    def backdrop(self, state: EnduranceState) -> Array:
        """The image without its panel, which lasts for the episode. It is shared: do not change it."""
        scenario: Any = state  # The two games' states name their scenario alike.
        return self._backdrop.get(state[1:6], lambda: self.formation.matchups(scenario))

    def with_panel(self, image: Array, state: EnduranceState) -> Array:
        """A `backdrop` with the channel that shows the stakes and the stocks."""
        levels = self.kernels.levels(*self._progress(state), len(self._layout))
        return self.backend.with_channel(image, levels, self._layout)

    def _progress(self, state: EnduranceState) -> tuple[Array, Array, Array, Array]:
        """The schedule, round, rounds and stocks that observations show. A subclass may show other stakes."""
        if type(self).upcoming is EnduranceGame.upcoming:
            return state.schedule, state.round, state.rounds, state.stocks
        return self.upcoming(state), 0 * state.round, state.rounds - state.round, state.stocks


def _apart(a: Array, b: Array) -> Array:
    """The largest difference (B,) in each row."""
    return amax(abs(a - b).reshape(len(a), -1))
