"""Scenarios, steps, observations and solutions of Endurance."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from swarmenv import hashing, solvers
from swarmenv.arrays import Array, arange, cast, columns, copy, like, namespace, on_host, pick
from swarmenv.backends.base import Backend
from swarmenv.games import endurance, endurance_view
from swarmenv.games.endurance import FORMATIONS, MAX_ROUNDS, MAX_STAKE, MAX_STOCK, MOVES
from swarmenv.scenarios.base import Game, Preset
from swarmenv.scenarios.formation import FormationGame, FormationState
from swarmenv.scenarios.memo import Memo
from swarmenv.sketch.probes import PRIOR_SIDE, PRIOR_SLOTS
from swarmenv.solvers import stocks as induction

if TYPE_CHECKING:
    from swarmenv.scenarios.options import Options

STAKES = 5 << 16
"""The first counter of the stakes' stream."""


class EnduranceState(NamedTuple):
    """A batch of scenarios of `FormationVaried-v0`, and how far each game has come."""

    key: Array
    defenders: Array
    attackers: Array
    asset: Array
    defender_options: Array
    """(B, 4, n_d, 2): the positions in each formation."""
    attacker_options: Array
    payoffs: Array
    """(B, 8, 8): U."""
    mean_payoff: Array
    schedule: Array
    """(B, 64): the stakes of the longest episode. A shorter one plays the first of them."""
    rounds: Array
    """(B,): T."""
    round: Array
    stocks: Array
    """(B, 2): the defender's and the attacker's."""
    stance: Array
    """(B, 2): the moves last played. Only pictures for people show them."""


class Stocks(NamedTuple):
    """The full efforts that each side has left."""

    defender: Array
    attacker: Array


class EnduranceGame(Game):
    """The formation game over many rounds, with stakes and a finite stock of full efforts."""

    name = "endurance"
    presets: ClassVar = {"varied": Preset(("options", "state", "both"), 24, MAX_ROUNDS)}
    moves: ClassVar = {
        agent: (*names, *(f"{name}-full" for name in names)) for agent, names in FormationGame.moves.items()
    }
    ranges: ClassVar = {
        "key": (0, hashing.MASK),
        "schedule": (1, MAX_STAKE),
        "rounds": (1, MAX_ROUNDS),
        "round": (0, MAX_ROUNDS),
        "stocks": (0, MAX_STOCK),
        "stance": (0, MOVES - 1),
    }

    def __init__(self, options: "Options", backend: Backend) -> None:
        super().__init__(options, backend)
        self.formation = FormationGame(
            replace(options, game=FormationGame.name, obs_mode="matchups"), backend
        )
        self._layout = backend.integers(endurance_view.layout(options.resolution))
        self._backdrop: Memo[Array] = Memo()
        self._values: Memo[list[Array]] = Memo()

    @property
    def sizes(self) -> tuple[int, int]:
        return 13 * (self.options.n_defenders + self.options.n_attackers) + MAX_ROUNDS + 5, 10

    @property
    def row_bytes(self) -> int:
        return super().row_bytes + 256 * max(self.options.n_defenders, self.options.n_attackers) ** 2

    def draw(self, seed: Array, episode: Array) -> EnduranceState:
        return self.started(self.formation.draw(seed, episode))

    def with_swarms(
        self, state: EnduranceState, defenders: Array | None, attackers: Array | None
    ) -> EnduranceState:
        return self.started(super().with_swarms(state, defenders, attackers))

    def started(self, scenario: "FormationState | EnduranceState") -> EnduranceState:
        """The first round on a formation game's state, or on a state of this game with other swarms."""
        key, defenders, attackers, asset, defender_options, attacker_options = scenario[:6]
        xp, rounds = namespace(key), self.options.max_cycles
        U = self.backend.endurance_matrix(defenders, attackers, defender_options, attacker_options, asset)
        cells = self.probes.cells[self.backend.words(key, STAKES, MAX_ROUNDS) % PRIOR_SLOTS]
        return EnduranceState(
            *(key, defenders, attackers, asset, defender_options, attacker_options),
            payoffs=U,
            mean_payoff=U.mean((-2, -1)),
            schedule=like(1 + cells * MAX_STAKE // PRIOR_SIDE**2, U),
            rounds=xp.full_like(key[:, 0], rounds),
            round=xp.zeros_like(key[:, 0]),
            stocks=_starting_stocks(defenders, attackers, rounds),
            stance=scenario.stance,
        )

    def rescheduled(self, state: EnduranceState, rounds: int) -> EnduranceState:
        """Each side keeps what a start for that many rounds would give, less what it has used."""
        old, new = (_starting_stocks(state.defenders, state.attackers, T) for T in (state.rounds, rounds))
        stocks = (state.stocks + new - old).clip(0, MAX_STOCK)
        return state._replace(rounds=0 * state.rounds + rounds, stocks=stocks)

    def step(
        self, state: EnduranceState, defender: Array, attacker: Array
    ) -> tuple[EnduranceState, Array, dict[str, Array]]:
        stance = endurance.played(namespace(defender).stack([defender, attacker], -1), state.stocks)
        payoff = pick(state.payoffs.reshape(len(stance), -1), MOVES * stance[:, 0] + stance[:, 1])
        reward = self.stake(state) * (payoff - state.mean_payoff)
        stocks = state.stocks - endurance.effort(stance)
        return state._replace(round=state.round + 1, stocks=stocks, stance=stance), reward, {}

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
        """The defender's reward (B, 8, 8) for each pair of played moves, at a stake of 1."""
        return state.payoffs - state.mean_payoff[:, None, None]

    def matrix(self, state: EnduranceState, rounds: int = 1) -> Array:
        return copy(state.payoffs)

    def value(self, state: EnduranceState, rewards: Array) -> Array:
        return rewards.sum(-1) / self.total_stake(state)

    def values(self, state: EnduranceState, rounds: int = 1) -> list[Array]:
        """`solvers.stocks.values` for the rest of these games.

        A state on a GPU is not read, so `rounds` must be given if more than `max_cycles` are left.
        """
        if on_host(state.round):
            rounds, most = max(int((state.rounds - state.round).max()), 0), int(state.stocks.max())
        else:
            rounds, most = max(rounds, self.options.max_cycles), MAX_STOCK

        def compute() -> list[Array]:
            index = (state.rounds[:, None] - 1 - arange(rounds, state.round)).clip(0)
            return induction.values(
                self.rewards(state), state.schedule[arange(len(index), index)[:, None], index], most
            )

        def serves(kept: list[Array]) -> bool:
            return len(kept) > rounds and kept[rounds].shape[-1] > min(most, rounds)

        return self._values.get((state.payoffs, state.schedule, state.rounds), compute, serves)

    def stage(self, state: EnduranceState, following: Array | None = None, rounds: int = 1) -> Array:
        """This round's game (B, 8, 8) in the unit of value: its reward plus the minimax value of the rest.

        With `following`, (B, S, S) by both stocks, those returns stand for the rest. `rounds` is for `values`.
        """
        xp, left = namespace(state.key), state.rounds - state.round
        reward = (self.stake(state) * (left > 0))[:, None, None] * self.rewards(state)
        stocks = state.stocks[:, :1], state.stocks[:, 1:]
        if following is not None:
            games = induction.stage(reward, following, *stocks)[:, 0, 0]
        else:
            layers, later, games = self.values(state, rounds), (left - 1).clip(0), 0.0 * reward
            for n in xp.unique(later).tolist() if on_host(later) else range(len(layers)):
                games = xp.where(
                    (later == n)[:, None, None], induction.stage(reward, layers[n], *stocks)[:, 0, 0], games
                )
        return games / self.total_stake(state)[:, None, None]

    def solve(self, state: EnduranceState, rounds: int = 1) -> solvers.Solution:
        return self.settled(state, self.stage(state, rounds=rounds))

    def settled(self, state: EnduranceState, games: Array) -> solvers.Solution:
        """The equilibrium of stage games, with no weight on a full effort that a side cannot make."""
        row, col, value, gap = solvers.exact(games)
        return solvers.Solution(
            endurance.folded(row, state.stocks[:, 0]), endurance.folded(col, state.stocks[:, 1]), value, gap
        )

    def positions(self, state: EnduranceState) -> tuple[Array, Array, Array]:
        shape = state.stance % FORMATIONS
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
        left = like((state.rounds - state.round).clip(0), state.asset)[:, None]
        parts = [
            *scenario,
            self.upcoming(state) / MAX_STAKE,
            like(state.stocks, state.asset) / MAX_STOCK,
            left / MAX_ROUNDS,
        ]
        return self.backend.joined(parts)

    def image(self, state: EnduranceState) -> Array:
        return self._with_panel(self.backdrop(state), state)

    def backdrop(self, state: EnduranceState) -> Array:
        """The image without its panel, which lasts for the episode. It is shared: do not change it."""
        scenario: Any = state  # The two games' states name their scenario alike.
        return self._backdrop.get(state[1:6], lambda: self.formation.matchups(scenario))

    def observe_among(self, scenarios: EnduranceState, rows: Array, state: EnduranceState) -> Array:
        """`observe(state)`, where row b is a state of the scenario `rows[b]`. Each scenario is drawn only once."""
        if self.options.obs_mode == "state":
            return self.vector(state)
        image = self._with_panel(self.backdrop(scenarios)[rows], state)
        return {"raster": image, "state": self.vector(state)} if self.options.obs_mode == "both" else image

    def _with_panel(self, image: Array, state: EnduranceState) -> Array:
        levels = endurance_view.levels(
            self.upcoming(state), like(state.stocks, state.asset), len(self._layout)
        )
        return self.backend.with_channel(image, levels, self._layout)


def _starting_stocks(defenders: Array, attackers: Array, rounds: int | Array) -> Array:
    return namespace(defenders).stack(
        [endurance.starting_stock(swarm, rounds) for swarm in (defenders, attackers)], -1
    )
