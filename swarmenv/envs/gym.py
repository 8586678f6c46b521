"""The Gymnasium environment: one role against a fixed opponent."""

from typing import Any, Unpack

import gymnasium

from swarmenv import policies
from swarmenv.core.actions import Action, legal
from swarmenv.core.game import Observation
from swarmenv.core.options import RENDER_FPS, RENDER_MODES, EnvOptions, Options
from swarmenv.core.seeds import Seed, check_seed
from swarmenv.core.starts import AnyResetOptions, check_start
from swarmenv.envs import opponents
from swarmenv.envs.attributes import FixedRole, PlainSpec
from swarmenv.envs.opponents import Opponent
from swarmenv.envs.single import SingleEnv
from swarmenv.policies import stored
from swarmenv.policies.origin import marked


class GymEnv(SingleEnv, FixedRole, PlainSpec, gymnasium.Env):
    """One side against an opponent, which moves at the same time and samples from the scenario's random stream.

    Args:
        env_id: such as "Markov-v0".
        role: "defender" or "attacker".
        opponent: a baseline's name, a model, or a callable from observations to probabilities.
        **options: the game's options; see `EnvOptions`.

    Example:
        >>> env = gymnasium.make("swarmenv/Formation-v0", opponent="line")
        >>> observation, info = env.reset(seed=0)
        >>> env.unwrapped.opponent = "cloud"
        >>> observation, reward, terminated, truncated, info = env.step(1)
        >>> bool(reward == env.unwrapped.payoff_matrix()[1, 3])
        True
    """

    metadata = {"render_modes": list(RENDER_MODES), "render_fps": RENDER_FPS}  # noqa: RUF012
    _RECORDED = (*SingleEnv._RECORDED, "opponent")

    def __init__(
        self,
        env_id: str,
        role: str = "defender",
        opponent: Opponent = "uniform",
        **options: Unpack[EnvOptions],
    ) -> None:
        self.role = role
        policy = policies.load(opponents.policy_of(opponent), env_id, options)
        needed = policies.needed_options(options, {policies.other_role(role): policy})
        super().__init__(Options.create(env_id, **needed))
        self.opponent = opponent if isinstance(opponent, policies.Player) else policy
        self.observation_space = marked(self.game.observation_space(), self.game.options, role)
        self.action_space = marked(self.game.action_space(role), self.game.options, role)

    @property
    def opponent(self) -> policies.Player:
        """The other side. Any policy may be assigned at any time, and plays from the next step."""
        player: policies.Player | dict[str, Any] = self.__dict__["opponent"]
        # A pickle's policy may hold this environment, and so is whole only after loading.
        if isinstance(player, dict):
            player = self.__dict__["opponent"] = stored.restore(player, self.game)
        return player

    @opponent.setter
    def opponent(self, value: Opponent) -> None:
        self.__dict__["opponent"] = opponents.seated(value, self.role, self.game)

    def reset(
        self, *, seed: Seed | None = None, options: AnyResetOptions = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Start the seed's first episode or, with no seed, the next episode.

        Args:
            seed: any integer from 0 up. With none at the first reset, the operating system supplies one.
            options: a sketch, swarms or a starting state of your own; see `ResetOptions`.
        """
        seed = None if seed is None else check_seed(seed)
        start = check_start(self.game, options)
        if start.game is not None and start.game is not self.game:
            self.__dict__["opponent"] = opponents.moved(self.opponent, start.game)
        self._begin(seed, start)
        super().reset(seed=seed)
        return self._observe(), self._with_masks({self.role: {}})[self.role]

    def step(self, action: Action) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """Play one round.

        Args:
            action: a member of `action_space`.
        """
        self._check_running()
        role = self.role
        own = self._move(role, action)
        reply = self.opponent.move(self.turn())
        if self.game.hooks:  # A subclass of `Player` moves in its own way.
            legal(self.game, self._state, self.opponent.role, reply)
        moves = (own, reply) if role == "defender" else (reply, own)
        reward, info = self._play(*moves)
        self.opponent.saw(*moves)
        self._with_masks({role: info})
        return self._observe(), reward if role == "defender" else -reward, self._over, False, info

    def observe(self) -> Observation:
        """The current observation, in new memory; after `set_state`, for instance."""
        return self._observe()

    def action_masks(self) -> Any:
        return super().action_masks()[self.role]

    def _record(self) -> dict[str, Any]:
        return super()._record() | {"opponent": stored.record(self.opponent)}

    def _restore(self, record: dict[str, Any]) -> None:
        super()._restore(record)
        self.__dict__["opponent"] = record["opponent"]
