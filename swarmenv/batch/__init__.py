"""Batched environments. Importing this package loads neither torch nor Numba."""

from typing import Unpack

from swarmenv.backends import Device, Fused, Precision, make_backend
from swarmenv.batch.env import TensorEnv
from swarmenv.batch.rehearsal import rehearse
from swarmenv.core.game import Game, make_game
from swarmenv.core.options import EnvOptions, Options
from swarmenv.extras import require

__all__ = ["make", "make_backend", "open_game"]


def make(
    env_id: str,
    num_envs: int = 1,
    device: Device = "auto",
    *,
    dtype: Precision = "float32",
    fused: Fused = True,
    compile: bool = False,
    autoreset: bool = True,
    final_obs: bool = True,
    **options: Unpack[EnvOptions],
) -> TensorEnv:
    """A batch of `num_envs` games with PettingZoo's parallel calls, on dicts of batch-first tensors.

    Args:
        env_id: such as "Markov-v0".
        num_envs: the number of rows.
        device: "cpu", "cuda", "mps" or "auto".
        dtype: "float32" or "float64", for the rules and the rewards.
        fused: whether float32 runs in the device's kernels; "triton" insists on Triton's, on any device. Rewards
            carry gradients, except in the CPU's kernels.
        compile: whether to pass the torch path through `torch.compile`. It needs torch 2.13.
        autoreset: whether a row that ends starts its next episode in the same step.
        final_obs: whether the info holds the observation from before that restart. False spares drawing it.
        **options: the environment's options.

    Example:
        >>> envs = make("Markov-v0", 4, "cpu")
        >>> envs.reset(seed=0)[0]["defender"].shape
        torch.Size([4, 11])
    """
    require("batch", "swarmenv.batch.make")
    game = open_game(env_id, device, dtype=dtype, fused=fused, compile=compile, **options)
    env = TensorEnv(game, num_envs, autoreset, final_obs)
    rehearse(game)
    return env


def open_game(
    env_id: str,
    device: Device = "cpu",
    *,
    dtype: Precision = "float32",
    fused: Fused = True,
    compile: bool = False,
    **options: Unpack[EnvOptions],
) -> Game:
    """The stateless game behind an environment, for experiments over many scenarios.

    The arguments are those of `make`. The game's arrays are NumPy's with the CPU kernels, and otherwise torch's.

    Example:
        >>> game = open_game("Formation-v0")
        >>> game.matrix(game.scenarios(range(3))).shape
        (3, 4, 4)
    """
    checked = Options.create(env_id, **options)
    return make_game(checked, make_backend(device, dtype, fused, compile))
