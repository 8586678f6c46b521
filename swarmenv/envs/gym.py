"""The Gymnasium environment: one role against a fixed opponent."""

from typing import Any, Unpack

import gymnasium

from swarmenv import policies
from swarmenv.envs.single import SingleEnv
from swarmenv.scenarios.actions import Action, first_seed, single
from swarmenv.scenarios.base import Observation
from swarmenv.scenarios.options import RENDER_FPS, RENDER_MODES, EnvOptions, Options


class GymEnv(SingleEnv, gymnasium.Env):
    """Play `role` against `opponent`: a baseline's name, or a callable from observations to probabilities.

    The opponent moves at the same time, and samples from the scenario's own random stream.
    """

    metadata = {"render_modes": list(RENDER_MODES), "render_fps": RENDER_FPS}  # noqa: RUF012

    def __init__(
        self,
        env_id: str,
        role: str = "defender",
        opponent: policies.PolicySource = "uniform",
        **options: Unpack[EnvOptions],
    ) -> None:
        self.role = role
        other = policies.other_role(role)
        opponent = policies.load(opponent)
        super().__init__(Options.create(env_id, **policies.needed_options(options, {other: opponent})))
        self.opponent = policies.Player(opponent, other, self.game)
        self.observation_space = self.game.observation_space()
        self.action_space = self.game.action_space(role)

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Observation, dict[str, Any]]:
        """Start the seed's first episode or, with no seed, the next episode. `options` is ignored."""
        seed = None if seed is None else first_seed(seed)
        super().reset(seed=seed)
        self._begin(seed)
        return self._observe(), {}

    def step(self, action: Action) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """Play one round."""
        self._check_running()
        own = single(self.game, self.role, action)
        reply = self.opponent.move(self.turn())
        reward, info = self._play(*((own, reply) if self.role == "defender" else (reply, own)))
        return self._observe(), reward if self.role == "defender" else -reward, self._over, False, info

    def observe(self) -> Observation:
        """The current observation, in new memory; after `set_state`, for instance."""
        return self._observe()
