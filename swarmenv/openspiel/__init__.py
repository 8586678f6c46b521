"""One scenario as an OpenSpiel game, for that library's algorithms. It needs the `openspiel` extra.

Importing this registers the game "swarmenv", whose parameters are `env_id`, `seed` and the environment's options.

>>> import swarmenv.openspiel
>>> game = swarmenv.openspiel.load("Endurance-v0", seed=3, max_cycles=3)
>>> game.new_initial_state().is_simultaneous_node()
True
"""

from swarmenv.extras import require

require("openspiel", "swarmenv.openspiel")

import json  # noqa: E402
import math  # noqa: E402
import re  # noqa: E402
from collections.abc import Sequence  # noqa: E402
from functools import reduce  # noqa: E402
from typing import Any, NamedTuple, Unpack  # noqa: E402

import numpy as np  # noqa: E402
import pyspiel  # noqa: E402

from swarmenv.backends import single_backend  # noqa: E402
from swarmenv.checks import check_int  # noqa: E402
from swarmenv.core import actions  # noqa: E402
from swarmenv.core.catalog import ENV_IDS  # noqa: E402
from swarmenv.core.game import Observation, make_game  # noqa: E402
from swarmenv.core.options import AGENTS, EnvOptions, Options  # noqa: E402
from swarmenv.core.seeds import first_seed  # noqa: E402
from swarmenv.openspiel import parameters  # noqa: E402

__all__ = ["Game", "State", "load"]

MAX_ROUNDS = 4096
_BOTH = int(pyspiel.PlayerId.SIMULTANEOUS)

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
    parameter_specification=parameters.SPECIFICATION,
)


def load(env_id: str, seed: int = 0, **options: Unpack[EnvOptions]) -> "Game":
    """The scenario that `reset(seed=seed)` starts, as a simultaneous-move `pyspiel.Game`.

    Player 0 defends. Returns come at the end, in the unit of `swarmenv.evaluate`'s values, so OpenSpiel's NashConv
    is our `nash_conv`, and its `exploitability` half of that. Information states are the history of moves.

    Args:
        env_id: such as "Endurance-v0".
        seed: the scenario's seed.
        **options: the environment's options. The tree grows by the number of pairs of moves with each of
            `max_cycles`.

    Example:
        >>> import pyspiel
        >>> game = load("Markov-v0", seed=3, max_cycles=2)
        >>> pyspiel.load_game(str(game)) == game
        True
    """
    return Game(Options.create(env_id, **options), first_seed(seed))


class Game(pyspiel.Game):
    """A scenario. `rules` is our own game."""

    def __init__(self, options: Options, seed: int) -> None:
        self.rules, self.seed = make_game(options, single_backend()), seed
        if self.rules.continuous("defender"):
            raise ValueError('OpenSpiel has no continuous actions: leave out defender_action="screen"')
        self.rounds = check_int("max_cycles", options.max_cycles, 1, MAX_ROUNDS)
        self.start = self.rules.scenarios([seed])
        self.counts = tuple(len(self.rules.moves[agent]) for agent in AGENTS)
        bound = self._bound()
        info = pyspiel.GameInfo(
            num_distinct_actions=max(self.counts),
            max_chance_outcomes=0,
            num_players=2,
            min_utility=-bound,
            max_utility=bound,
            utility_sum=0.0,
            max_game_length=self.rounds,
        )
        super().__init__(_TYPE, info, parameters.written(options, seed))

    def _bound(self) -> float:
        """On the size of a return. A user's game of several rounds promises none."""
        if self.rules.options.base_id in ENV_IDS:
            return 1.0
        if self.rounds > 1:
            return math.inf
        ends = (_Position(self, self.start).after(pair) for pair in np.ndindex(self.counts))
        return max(1.0, *(abs(end.value()) for end in ends))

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

    def after(self, pair: Sequence[int]) -> "_Position":
        """The position a round later."""
        game, state, moves, rewards = self
        if len(moves) == game.rounds:
            raise RuntimeError("the game has ended")
        checked = (actions.single(game.rules, agent, move) for agent, move in zip(AGENTS, pair, strict=True))
        state, reward, _ = game.rules.step(state, *checked)
        return _Position(game, state, (*moves, (pair[0], pair[1])), (*rewards, reward.item()))

    def value(self) -> float:
        """The defender's return, once the game has ended."""
        return float(self.game.rules.value(self.game.start, np.array([self.rewards])).item())

    def __deepcopy__(self, memo: Any) -> "_Position":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        """Just the moves: OpenSpiel saves the game beside them."""
        return tuple, (self.moves,)


class State(pyspiel.State):
    """A history of a scenario."""

    def __init__(self, game: Game) -> None:
        super().__init__(game)
        self._held: _Position | Moves = _Position(game, game.start)

    @property
    def _at(self) -> _Position:
        if not isinstance(self._held, _Position):
            game = self.get_game()
            self._held = reduce(_Position.after, self._held, _Position(game, game.start))
        return self._held

    def observation(self) -> Observation:
        """What our environment shows here, in its `obs_mode`: the input of a policy that is to be judged."""
        seen = self._at.game.rules.observe(self._at.state)
        return {name: part[0] for name, part in seen.items()} if isinstance(seen, dict) else seen[0]

    def current_player(self) -> int:
        return pyspiel.PlayerId.TERMINAL if self.is_terminal() else pyspiel.PlayerId.SIMULTANEOUS

    def is_terminal(self) -> bool:
        return len(self._at.moves) == self._at.game.rounds

    def returns(self) -> list[float]:
        value = self._at.value() if self.is_terminal() else 0.0
        return [value, -value]

    def apply_action(self, action: int) -> None:
        """Play a joint action. As in OpenSpiel's own games, the history gets each player's move."""
        self.apply_actions(self._pair(action))

    apply_action_with_legality_check = apply_action

    def child(self, action: int) -> "State":
        following: State = self.clone()
        following.apply_action(action)
        return following

    def legal_actions_mask(self, player: int = _BOTH) -> list[int]:
        """With no player, a mask of the joint actions, which would overrun the one that OpenSpiel makes."""
        if player == _BOTH and not self.is_terminal():
            return [1] * len(self._legal_actions(player))
        return list(super().legal_actions_mask(max(player, 0)))

    def _pair(self, joint: int) -> list[int]:
        """OpenSpiel numbers a pair of moves with the first player's as the lower digit."""
        defences, attacks = self._at.game.counts
        attack, defence = divmod(check_int("a joint action", joint, 0, defences * attacks - 1), defences)
        return [defence, attack]

    def _legal_actions(self, player: int) -> list[int]:
        counts = self._at.game.counts
        return list(range(math.prod(counts) if player == _BOTH else counts[player]))

    def _apply_actions(self, joint: list[int]) -> None:
        self._held = self._at.after(joint)

    def _apply_action(self, joint: int) -> None:
        self._apply_actions(self._pair(joint))

    def _action_to_string(self, player: int, action: int) -> str:
        if player == _BOTH:
            return f"[{', '.join(map(self._action_to_string, (0, 1), self._pair(action)))}]"
        return self._at.game.rules.moves[AGENTS[player]][action]

    def __str__(self) -> str:
        names = (map(self._action_to_string, (0, 1), pair) for pair in self._at.moves)
        return ", ".join(" v ".join(map(_word, pair)) for pair in names) or "start"


def _word(name: str) -> str:
    """A move's name, quoted if it could make two histories read alike."""
    return name if re.fullmatch(r"[\w.+-]+", name) else json.dumps(name, ensure_ascii=False)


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


class _Loaded(Game):
    """What `pyspiel.load_game` makes. A function here would be freed after Python has ended, and crash the exit."""

    def __init__(self, given: dict[str, Any]) -> None:
        super().__init__(*parameters.read(given))


pyspiel.register_game(_TYPE, _Loaded)
