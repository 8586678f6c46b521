"""The native TorchRL environment."""

from swarmenv.extras import require

require("torchrl", "swarmenv.batch.torchrl")

from typing import Any, Unpack  # noqa: E402

import numpy as np  # noqa: E402
import torch  # noqa: E402
from gymnasium import spaces  # noqa: E402
from tensordict import TensorDict, TensorDictBase  # noqa: E402
from torchrl.data import Bounded, Categorical, Composite, TensorSpec, Unbounded  # noqa: E402
from torchrl.envs import EnvBase  # noqa: E402

from swarmenv import batch, solvers  # noqa: E402
from swarmenv.arrays import to_numpy  # noqa: E402
from swarmenv.backends import Device  # noqa: E402
from swarmenv.batch.vector import BatchOptions  # noqa: E402
from swarmenv.core.observations import map_observation  # noqa: E402
from swarmenv.core.options import AGENTS  # noqa: E402
from swarmenv.core.seeds import Seeds, check_seed  # noqa: E402
from swarmenv.core.starts import AnyResetOptions  # noqa: E402


class Env(EnvBase):
    """Both sides of `num_envs` games, on the torch batch, so that tensors stay on their device.

    Each side is a group of one agent, with the keys (side, "observation"), (side, "action") and (side, "reward").
    A game with illegal moves adds (side, "action_mask"), which random actions follow too.
    "done", "terminated" and "truncated" are at the root. `reset` takes the batch's `seed` and `options`, and `batch`
    is the batch itself.

    Args:
        env_id: such as "Markov-v0".
        num_envs: the number of rows, which is the batch size.
        device: "cpu", "cuda", "mps" or "auto".
        seed: as for `set_seed`. Row i plays the episodes of seed + i.
        **options: the game's options, and `dtype`, `fused` and `compile` as `batch.make` takes them.

    Example:
        >>> env = Env("Markov-v0", 8, "cpu", seed=0)
        >>> env.rollout(30)["next", "defender", "reward"].shape
        torch.Size([8, 24, 1, 1])
    """

    _seeded: np.ndarray | None = None
    """The rows that have started from `_next_seed`, while others have yet to."""

    def __init__(
        self,
        env_id: str,
        num_envs: int = 1,
        device: Device = "auto",
        *,
        seed: int | None = None,
        **options: Unpack[BatchOptions],
    ) -> None:
        games = batch.make(env_id, num_envs, device, autoreset=False, **options)
        super().__init__(device=games.device, batch_size=torch.Size([games.num_envs]))
        self.batch = games
        self.group_map = {agent: [agent] for agent in AGENTS}
        group, dtype = (games.num_envs, 1), getattr(torch, games.game.backend.dtype)
        self.full_observation_spec = self._by_side(
            "observation", [_spec(games.observation_space(agent), group, self.device) for agent in AGENTS]
        )
        for agent in filter(games.game.masked, AGENTS):
            shape = (*group, len(games.game.moves[agent]))
            self.full_observation_spec[agent, "action_mask"] = Categorical(
                2, shape, device=self.device, dtype=torch.bool
            )
        self.full_action_spec = self._by_side(
            "action", [_spec(games.action_space(agent), group, self.device) for agent in AGENTS]
        )
        self.full_reward_spec = self._by_side(
            "reward", [Unbounded((*group, 1), device=self.device, dtype=dtype) for _ in AGENTS]
        )
        flag = Categorical(2, group, device=self.device, dtype=torch.bool)
        flags = {name: flag.clone() for name in ("done", "terminated", "truncated")}
        self.full_done_spec = Composite(flags, shape=self.batch_size, device=self.device)
        self._set_seed(seed)

    def solve(self) -> solvers.Solution:
        """Each row's equilibrium of this round in the whole game, and the value of the rest."""
        return self.batch.solve()

    def render(self, row: int = 0) -> Any:
        """Draw one row in the environment's `render_mode`."""
        return self.batch.render(row)

    def close(self, *, raise_if_closed: bool = True) -> None:
        self.batch.close()
        super().close(raise_if_closed=raise_if_closed)

    def _set_seed(self, seed: int | None) -> None:
        self._next_seed = None if seed is None else check_seed(seed)
        self._seeded = None

    def _reset(
        self, tensordict: TensorDictBase | None, seed: Seeds = None, options: AnyResetOptions = None
    ) -> TensorDictBase:
        mask, starts = self.batch.planned(options)
        if tensordict is not None and (rows := tensordict.get("_reset", None)) is not None:
            mask = to_numpy(rows).reshape(-1).copy()
        self.batch.begin(self._owed() if seed is None else seed, mask, starts)
        if self._next_seed is not None:
            self._seeded = mask if mask is None or self._seeded is None else mask | self._seeded
            if self._seeded is None or self._seeded.all():
                self._set_seed(None)
        return self._result()

    def _owed(self) -> Seeds:
        """The seed of `set_seed`, for the rows that have not been reset since."""
        if self._next_seed is None or self._seeded is None:
            return self._next_seed
        return [None if done else self._next_seed + row for row, done in enumerate(self._seeded)]

    def _step(self, tensordict: TensorDictBase) -> TensorDictBase:
        games, stepping = self.batch, tensordict.get("_step", None)
        actions = {agent: tensordict.get((agent, "action")).squeeze(1) for agent in AGENTS}
        if not hasattr(games.game.backend, "device"):  # The CPU kernels carry no gradients.
            actions = {agent: action.detach() for agent, action in actions.items()}
        if stepping is None:
            games.check_running()
            reward = games.play(*games.moves(actions))[0]
        else:
            stepping = to_numpy(stepping).reshape(-1)
            games.check_running(stepping)
            reward = games.play_except(~stepping, *games.moves(actions))[0]
        games.show()
        reward = torch.as_tensor(reward)[:, None, None]
        result = self._result()
        return result.set(("defender", "reward"), reward).set(("attacker", "reward"), -reward)

    def _result(self) -> TensorDict:
        games = self.batch
        seen = map_observation(lambda x: x[:, None], games.observe()["defender"])
        sides = {agent: TensorDict({"observation": seen}, (games.num_envs, 1)) for agent in AGENTS}
        for agent in filter(games.game.masked, AGENTS):
            mask = torch.as_tensor(games.game.action_mask(games.turn().state, agent))[:, None]
            mask = mask | ~mask.any(
                -1, keepdim=True
            )  # An episode may end with no move left, and TorchRL needs one.
            sides[agent]["action_mask"] = mask
            self.full_action_spec[agent, "action"].update_mask(mask)
        done = games._flags(games.ended)[:, None]
        flags = {"done": done, "terminated": done.clone(), "truncated": torch.zeros_like(done)}
        return TensorDict(sides | flags, self.batch_size, device=self.device)

    def _by_side(self, key: str, specs: list[TensorSpec]) -> Composite:
        sides = {
            agent: Composite({key: spec}, shape=(*self.batch_size, 1), device=self.device)
            for agent, spec in zip(AGENTS, specs, strict=True)
        }
        return Composite(sides, shape=self.batch_size, device=self.device)


def _spec(space: spaces.Space[Any], lead: tuple[int, ...], device: torch.device) -> TensorSpec:
    if isinstance(space, spaces.Dict):
        parts = {name: _spec(part, lead, device) for name, part in space.items()}
        return Composite(parts, shape=lead, device=device)
    if isinstance(space, spaces.Discrete):
        return Categorical(int(space.n), lead, device=device)
    assert isinstance(space, spaces.Box)
    low, high = (torch.tensor(x) for x in (space.low, space.high))
    return Bounded(low, high, space.shape, device=device, dtype=low.dtype).expand(*lead, *space.shape)
