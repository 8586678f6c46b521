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
from functools import partial, reduce  # noqa: E402
from typing import Any, Unpack  # noqa: E402

import numpy as np  # noqa: E402
import pyspiel  # noqa: E402

from swarmenv.backends import single_backend  # noqa: E402
from swarmenv.checks import check_int  # noqa: E402
from swarmenv.core.catalog import ENV_IDS  # noqa: E402
from swarmenv.core.game import Observation, make_game  # noqa: E402
from swarmenv.core.options import AGENTS, EnvOptions, Options  # noqa: E402
from swarmenv.core.seeds import first_seed  # noqa: E402
from swarmenv.openspiel import parameters  # noqa: E402
from swarmenv.openspiel.positions import History, Position  # noqa: E402

__all__ = ["Game", "State", "load"]

MAX_ROUNDS = 4096
_BOTH, _CHANCE = int(pyspiel.PlayerId.SIMULTANEOUS), int(pyspiel.PlayerId.CHANCE)
_MODES = pyspiel.GameType.ChanceMode

_game_type = partial(
    pyspiel.GameType,
    short_name="swarmenv",
    long_name="A swarmenv scenario",
    dynamics=pyspiel.GameType.Dynamics.SIMULTANEOUS,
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
    is our `nash_conv`, and its `exploitability` half of that. Information states are the history of moves
    and outcomes. Each call of `chance` in a game's `deal` and `roll` is a chance node.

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
        self.root = Position.first(self.rules, seed)
        outcomes, self.chance_nodes = self.root.extent_of_chance()
        self.counts = tuple(len(self.rules.moves[agent]) for agent in AGENTS)
        bound = self._bound()
        info = pyspiel.GameInfo(
            num_distinct_actions=max(self.counts),
            max_chance_outcomes=outcomes,
            num_players=2,
            min_utility=-bound,
            max_utility=bound,
            utility_sum=0.0,
            max_game_length=max(self.rounds, self.chance_nodes),
        )
        mode = _MODES.EXPLICIT_STOCHASTIC if outcomes else _MODES.DETERMINISTIC
        super().__init__(_game_type(chance_mode=mode), info, parameters.written(options, seed))

    def _bound(self) -> float:
        """On the size of a return. A user's game of several rounds, or with hooks, promises none."""
        if self.rules.options.base_id in ENV_IDS:
            return 1.0
        if self.rounds > 1 or self.rules.hooks:
            return math.inf
        ends = (self.root.after(pair) for pair in np.ndindex(self.counts))
        return max(1.0, *(abs(end.value()) for end in ends))

    def new_initial_state(self) -> "State":
        return State(self)

    def make_py_observer(self, iig_obs_type: Any = None, params: Any = None) -> "_Observer":
        if params:
            raise ValueError(f"the observer takes no parameters, not {params}")
        return _Observer(self, getattr(iig_obs_type, "perfect_recall", False))

    def __reduce__(self) -> tuple[Any, ...]:
        return Game, (self.rules.options, self.seed)


class State(pyspiel.State):
    """A history of a scenario."""

    def __init__(self, game: Game) -> None:
        super().__init__(game)
        self._held: Position | History = game.root

    @property
    def _at(self) -> Position:
        if not isinstance(self._held, Position):
            self._held = reduce(Position.after, self._held, self.get_game().root)
        return self._held

    def observation(self) -> Observation:
        """What our environment shows here, in its `obs_mode`: the input of a policy that is to be judged."""
        seen = self._at.rules.observe(self._at.state)
        return {name: part[0] for name, part in seen.items()} if isinstance(seen, dict) else seen[0]

    def current_player(self) -> int:
        return pyspiel.PlayerId.TERMINAL if self._at.over else _BOTH if self._at.weights is None else _CHANCE

    def is_terminal(self) -> bool:
        return self._at.over

    def chance_outcomes(self) -> list[tuple[int, float]]:
        weights = self._at.weights
        return [] if weights is None else [(n, x) for n, x in enumerate(weights.tolist()) if x]

    def returns(self) -> list[float]:
        value = self._at.value() if self.is_terminal() else 0.0
        return [value, -value]

    def apply_action(self, action: int) -> None:
        """Play an outcome of chance or a joint action. As in OpenSpiel's games, the history gets both moves."""
        if self.is_chance_node():
            super().apply_action(action)
        else:
            self.apply_actions(self._pair(action))

    apply_action_with_legality_check = apply_action

    def child(self, action: int) -> "State":
        following: State = self.clone()
        following.apply_action(action)
        return following

    def legal_actions_mask(self, player: int = _BOTH) -> list[int]:
        """With no player, a mask of the joint actions, which would overrun the one that OpenSpiel makes."""
        if player < 0 and self.is_chance_node():
            return list(super().legal_actions_mask(_CHANCE))
        if player == _BOTH and not self.is_terminal():
            return [1] * len(self._legal_actions(player))
        return list(super().legal_actions_mask(max(player, 0)))

    def _pair(self, joint: int) -> list[int]:
        """OpenSpiel numbers a pair of legal moves with the first player's as the lower digit."""
        defences, attacks = self._at.legal
        joint = check_int("a joint action", joint, 0, len(defences) * len(attacks) - 1)
        return [defences[joint % len(defences)], attacks[joint // len(defences)]]

    def _legal_actions(self, player: int) -> list[int]:
        legal = self._at.legal
        return list(range(math.prod(map(len, legal))) if player == _BOTH else legal[player])

    def _apply_actions(self, joint: list[int]) -> None:
        self._held = self._at.after(tuple(joint))

    def _apply_action(self, action: int) -> None:
        self._held = self._at.after(action if self.is_chance_node() else tuple(self._pair(action)))

    def _action_to_string(self, player: int, action: int) -> str:
        if player == _CHANCE:
            return f"outcome {action}"
        if player == _BOTH:
            return f"[{', '.join(map(self._action_to_string, (0, 1), self._pair(action)))}]"
        return self._at.rules.moves[AGENTS[player]][action]

    def __str__(self) -> str:
        def told(event: Any) -> str:
            if not isinstance(event, tuple):
                return self._action_to_string(_CHANCE, event)
            return " v ".join(map(_word, map(self._action_to_string, (0, 1), event)))

        return ", ".join(map(told, self._at.history)) or "start"


def _word(name: str) -> str:
    """A move's name, quoted if it could make two histories read alike."""
    return name if re.fullmatch(r"[\w.+-]+", name) else json.dumps(name, ensure_ascii=False)


class _Observer:
    """The flat observation and, with perfect recall, every move so far, one-hot, and 1 more than each outcome."""

    def __init__(self, game: Game, recall: bool) -> None:
        length, history = game.rules.sizes[0], (game.rounds * recall, 2, game.num_distinct_actions())
        end = length + math.prod(history)
        self.tensor = np.zeros(end + game.chance_nodes * recall, np.float32)
        self.dict = {"state": self.tensor[:length]}
        if recall:
            self.dict["moves"] = self.tensor[length:end].reshape(history)
        if recall and game.chance_nodes:
            self.dict["outcomes"] = self.tensor[end:]

    def set_from(self, state: State, player: int) -> None:
        self.tensor[:] = 0
        self.dict["state"][:] = state._at.rules.vector(state._at.state)[0]
        history = state._at.history if "moves" in self.dict else ()
        for played, pair in enumerate(x for x in history if isinstance(x, tuple)):
            self.dict["moves"][played, (0, 1), pair] = 1
        for number, outcome in enumerate(x for x in history if isinstance(x, int)):
            self.dict["outcomes"][number] = 1 + outcome

    def string_from(self, state: State, player: int) -> str:
        return f"{AGENTS[player]}: {state}"


class _Loaded(Game):
    """What `pyspiel.load_game` makes. A function here would be freed after Python has ended, and crash the exit."""

    def __init__(self, given: dict[str, Any]) -> None:
        super().__init__(*parameters.read(given))


pyspiel.register_game(_game_type(chance_mode=_MODES.DETERMINISTIC), _Loaded)
