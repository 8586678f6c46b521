"""The IDs in Gymnasium's and PettingZoo's registries."""

import gymnasium
import pettingzoo

from swarmenv.scenarios.options import ENV_IDS


def register() -> None:
    """Register every ID that is not registered yet."""
    for name in ENV_IDS:
        full_id, kwargs = f"swarmenv/{name}", {"env_id": name}
        if full_id in gymnasium.registry:
            continue
        gymnasium.register(
            full_id,
            entry_point="swarmenv.envs.gym:GymEnv",
            vector_entry_point="swarmenv.batch.vector:GymVectorEnv",
            order_enforce=False,  # The environment's own errors name the cause.
            disable_env_checker=True,
            kwargs=kwargs,
        )
        if not hasattr(pettingzoo, "register"):  # Up to version 1.26 it has no registry.
            continue
        pettingzoo.register("parallel", full_id, "swarmenv.envs.parallel:ParallelEnv", kwargs=kwargs)
        pettingzoo.register("aec", full_id, "swarmenv.envs.aec:AECEnv", kwargs=kwargs)
