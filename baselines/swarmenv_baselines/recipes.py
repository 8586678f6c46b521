"""The training recipes behind the pretrained policies."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

from swarmenv.core.options import AGENTS


@dataclass(frozen=True)
class Recipe:
    """All that determines a run but its seed. `settings.py` says which fields each learner reads."""

    env_id: str
    method: str
    """One of "ppo" and "stock-ppo" against `opponent`, "self-play" (ppo.py on both sides), "plain-self-play"
    (selfplay.py), "descent", "mmd" and "nash-dqn"."""
    steps: int
    """Rounds played by each learning side. For "descent", scenarios seen."""
    options: dict[str, Any] = field(default_factory=dict)
    roles: tuple[str, ...] = ("defender",)
    opponent: str = "uniform"
    encoder: str = "flat"
    width: int = 32
    envs: int = 1024
    rollout: int = 4
    """Steps of every environment for each update."""
    stage: int = 8
    """Updates from one save to the next. Each stage plays scenario seeds of its own."""
    learning_rate: float = 3e-3
    """At the start. It falls linearly to zero."""
    batch: int = 512
    epochs: int = 2
    entropy: float = 0.0
    entropy_decay: float = 0.0
    gamma: float = 0.96
    gae_lambda: float = 0.8
    clip: float = 0.2
    value_weight: float = 0.5
    max_gradient: float = 0.5
    score_every: int = 0
    """Steps from one point of the learning curve to the next, or 0 for a twentieth of the run."""
    keep: str = "last"
    """Which policies are kept: the "last", also the "best" on the validation scenarios, or "all" that were scored."""

    @property
    def update_steps(self) -> int:
        """The steps in one update."""
        return self.envs * self.rollout


_STATE = {"obs_mode": "state"}
_SCREEN = {"obs_mode": "state", "defender_action": "screen"}
_RASTER = {"obs_mode": "raster", "resolution": 16}
_OPTIONS = {"obs_mode": "options", "resolution": 16}

_formation = partial(Recipe, "Formation-v0", stage=2)
_markov = partial(Recipe, "Markov-v0", envs=256, rollout=24, batch=768, stage=4)
_formation_varied = partial(Recipe, "FormationVaried-v0", encoder="pairs", entropy=0.02)
_markov_varied = partial(
    Recipe, "MarkovVaried-v0", encoder="rows", envs=256, rollout=24, batch=768, learning_rate=0.01
)
_endurance = partial(Recipe, "Endurance-v0", roles=AGENTS, width=64, rollout=24, batch=1536, epochs=1)
_plain = partial(
    _endurance,
    "plain-self-play",
    encoder="plain",
    width=128,
    envs=256,
    learning_rate=4e-3,
    entropy=0.2,
    gae_lambda=0.5,
)

RECIPES = {
    "ppo-formation-state": _formation("ppo", 150_000, _STATE),
    "ppo-formation-pixels": _formation("ppo", 150_000, _RASTER),
    "ppo-formation-screen": _formation("ppo", 250_000, _SCREEN),
    "ppo-markov-state": _markov("ppo", 500_000, _STATE),
    "ppo-markov-pixels": _markov("ppo", 400_000, _RASTER),
    "ppo-formation-varied-state": _formation_varied("ppo", 1_000_000, _STATE),
    "ppo-formation-varied-pixels": _formation_varied("ppo", 800_000, _OPTIONS),
    "ppo-formation-varied-screen": _formation_varied("ppo", 800_000, _SCREEN, entropy=0.0),
    "ppo-markov-varied-state": _markov_varied("ppo", 1_500_000, _STATE),
    "ppo-markov-varied-pixels": _markov_varied("ppo", 1_000_000, _RASTER, learning_rate=0.005),
    # Without this much entropy, the two sides chase each other around a mixed equilibrium.
    "selfplay-formation-varied": _formation_varied("self-play", 600_000, _OPTIONS, AGENTS, entropy=0.15),
    "selfplay-markov-varied": _markov_varied("self-play", 1_000_000, _STATE, AGENTS, entropy=0.01),
    "descent-formation-varied": _formation_varied(
        "descent", 1_500_000, {"obs_mode": "options"}, AGENTS, width=48, envs=256, stage=48, entropy=0.005
    ),
    "selfplay-endurance": _plain(17_000_000, _STATE, stage=256),
    "selfplay-endurance-payoffs": _plain(6_000_000, {"obs_mode": "payoffs"}, stage=128),
    "selfplay-endurance-pixels": _plain(
        72_000_000, _OPTIONS, envs=512, stage=256, learning_rate=1.5e-3, entropy_decay=0.35, value_weight=0.25
    ),
    "mmd-endurance": _endurance("mmd", 12_000_000, _OPTIONS, encoder="mmd", stage=32, entropy=0.1),
    "nash-dqn-endurance": _endurance("nash-dqn", 4_000_000, _STATE, encoder="nash-dqn", stage=16),
    # All but the number of environments are Stable-Baselines3's defaults.
    "stock-ppo-endurance": Recipe(
        "Endurance-v0",
        "stock-ppo",
        786_432,
        _STATE,
        encoder="stock",
        width=64,
        envs=8,
        rollout=2048,
        stage=6,
        learning_rate=3e-4,
        batch=64,
        epochs=10,
        gamma=0.99,
        gae_lambda=0.95,
    ),
}
