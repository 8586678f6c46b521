"""One scenario as an OpenSpiel game, for that library's algorithms. It needs the `openspiel` extra.

>>> import swarmenv.openspiel
>>> game = swarmenv.openspiel.load("Endurance-v0", seed=3, max_cycles=3)
>>> game.new_initial_state().is_simultaneous_node()
True
"""

from swarmenv.extras import require

require("openspiel", "swarmenv.openspiel")

from typing import Any, NamedTuple, Unpack  # noqa: E402

import numpy as np  # noqa: E402
import pyspiel  # noqa: E402

from swarmenv.backends import single_backend  # noqa: E402
from swarmenv.checks import check_int  # noqa: E402
from swarmenv.scenarios import actions, make_game  # noqa: E402
from swarmenv.scenarios.base import Observation  # noqa: E402
from swarmenv.scenarios.options import AGENTS, EnvOptions, Options  # noqa: E402

__all__ = ["Game", "State", "load"]

MAX_ROUNDS = 4096

Moves = tuple[tuple[int, int], ...]
"""The defender's and the attacker's move in each round so far."""

_TYPE = pyspiel.GameType(
    short_name="swarmenv",
    long_name="A swarmenv scenario",
    dynamics=pyspiel.GameType.Dynamics.SIMULTANEOUS,
    chance_mode=pyspiel.GameType.ChanceMode.DETERMINISTIC,
    information=pyspiel.GameType.Information.PERFECT_INFORMATION,
    utility=pyspiel.GameType.Utility.ZERO_SUM,
    reward_model=pyspiel.GameType.RewardModel.TERMINAL,
    max_num_players=2,
    min_num_players=2,
    provides_information_state_string=True,
    provides_information_state_tensor=True,
    provides_observation_string=True,
    provides_observation_tensor=True,
    parameter_specification={},
)


def load(env_id: str, seed: int = 0, **options: Unpack[EnvOptions]) -> "Game":
    """The scenario that `reset(seed=seed)` starts, as a simultaneous-move `pyspiel.Game`.

    Player 0 defends. Returns come at the end, in the unit of `swarmenv.evaluate`'s values, so OpenSpiel's NashConv
    is our `nash_conv`, and its `exploitability` half of that. Information states are the history of moves.

    Args:
        env_id: such as "Endurance-v0".
        seed: the scenario's seed.
        **options: the environment's options. The tree grows by a factor of 16 to 64 with each of `max_cycles`.
    """
    return Game(Options.create(env_id, **options), actions.first_seed(seed))


class Game(pyspiel.Game):
    """A scenario. `rules` is our own game."""

    def __init__(self, options: Options, seed: int) -> None:
        self.rules, self.seed = make_game(options, single_backend()), seed
        if self.rules.continuous("defender"):
            raise ValueError('OpenSpiel has no continuous actions: leave out defender_action="screen"')
        self.rounds = check_int("max_cycles", options.max_cycles, 1, MAX_ROUNDS)
        info = pyspiel.GameInfo(
            num_distinct_actions=max(map(len, self.rules.moves.values())),
            max_chance_outcomes=0,
            num_players=2,
            min_utility=-1.0,
            max_utility=1.0,
            utility_sum=0.0,
            max_game_length=self.rounds,
        )
        super().__init__(_TYPE, info, {})
        self.start = self.rules.scenarios([seed])

    def new_initial_state(self) -> "State":
        return State(self)

    def make_py_observer(self, iig_obs_type: Any = None, params: Any = None) -> "_Observer":
        if params:
            raise ValueError(f"the observer takes no parameters, not {params}")
        return _Observer(self, getattr(iig_obs_type, "perfect_recall", False))

    def __reduce__(self) -> tuple[Any, ...]:
        return Game, (self.rules.options, self.seed)


class _Position(NamedTuple):
    """All that a state holds. It never changes, so OpenSpiel's copies of a state share it."""

    game: Game
    state: Any
    moves: Moves = ()
    rewards: tuple[float, ...] = ()

    def __deepcopy__(self, memo: Any) -> "_Position":
        return self


class State(pyspiel.State):
    """A history of a scenario."""

    def __init__(self, game: Game) -> None:
        super().__init__(game)
        self._at = _Position(game, game.start)

    def observation(self) -> Observation:
        """What our environment shows here, in its `obs_mode`: the input of a policy that is to be judged."""
        seen = self._at.game.rules.observe(self._at.state)
        return {name: part[0] for name, part in seen.items()} if isinstance(seen, dict) else seen[0]

    def current_player(self) -> int:
        return pyspiel.PlayerId.TERMINAL if self.is_terminal() else pyspiel.PlayerId.SIMULTANEOUS

    def is_terminal(self) -> bool:
        return len(self._at.moves) == self._at.game.rounds

    def returns(self) -> list[float]:
        game = self._at.game
        value = (
            game.rules.value(game.start, np.array([self._at.rewards])).item() if self.is_terminal() else 0.0
        )
        return [value, -value]

    def _legal_actions(self, player: int) -> list[int]:
        return list(range(len(self._at.game.rules.moves[AGENTS[player]])))

    def _apply_actions(self, joint: list[int]) -> None:
        game, state, moves, rewards = self._at
        if self.is_terminal():
            raise RuntimeError("the game has ended")
        checked = (actions.single(game.rules, agent, move) for agent, move in zip(AGENTS, joint, strict=True))
        state, reward, _ = game.rules.step(state, *checked)
        self._at = _Position(game, state, (*moves, (joint[0], joint[1])), (*rewards, reward.item()))

    def _apply_action(self, joint: int) -> None:
        """OpenSpiel numbers a pair of moves with the first player's as the lower digit."""
        attacker, defender = divmod(joint, len(self._legal_actions(0)))
        self._apply_actions([defender, attacker])

    def _action_to_string(self, player: int, action: int) -> str:
        return self._at.game.rules.moves[AGENTS[player]][action]

    def __str__(self) -> str:
        pairs = (
            f"{self._action_to_string(0, d)} v {self._action_to_string(1, a)}" for d, a in self._at.moves
        )
        return ", ".join(pairs) or "start"


class _Observer:
    """The flat observation and, with perfect recall, every move so far, one-hot."""

    def __init__(self, game: Game, recall: bool) -> None:
        length, history = game.rules.sizes[0], (game.rounds * recall, 2, game.num_distinct_actions())
        self.tensor = np.zeros(length + np.prod(history), np.float32)
        self.dict = {"state": self.tensor[:length]}
        if recall:
            self.dict["moves"] = self.tensor[length:].reshape(history)

    def set_from(self, state: State, player: int) -> None:
        self.tensor[:] = 0
        self.dict["state"][:] = state._at.game.rules.vector(state._at.state)[0]
        for played, pair in enumerate(state._at.moves if "moves" in self.dict else ()):
            self.dict["moves"][played, (0, 1), pair] = 1

    def string_from(self, state: State, player: int) -> str:
        return f"{AGENTS[player]}: {state}"
