"""Scoring a policy over a range of seeds, and answering it."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, Unpack

import numpy as np

from swarmenv import hashing, policies
from swarmenv.backends import Device
from swarmenv.batch import open_game
from swarmenv.batch.memory import budget
from swarmenv.checks import check_int
from swarmenv.core.game import Game
from swarmenv.core.options import EnvOptions
from swarmenv.evaluation import premise
from swarmenv.evaluation.notes import notes
from swarmenv.evaluation.response import BestResponse, scorer_of
from swarmenv.evaluation.result import SCORES, Estimate, Evaluation
from swarmenv.evaluation.trial import Scores, Trial
from swarmenv.policies import Player, PolicySource
from swarmenv.policies.protocol import VIEW_OPTIONS, Composite

EPISODES = 4096
_TESTED = 256
"""The most scenarios in which `best_response` watches a policy first."""


def evaluate(
    env_id: str,
    policy: PolicySource = "uniform",
    opponent: PolicySource = "uniform",
    *,
    role: str = "defender",
    episodes: int = EPISODES,
    seed: int = 0,
    device: Device = "cpu",
    search: bool = False,
    chunk: int | None = None,
    progress: Callable[[int], Any] | None = None,
    solved: int | None = None,
    memory: int | str | None = None,
    per_scenario: bool = False,
    **options: Unpack[EnvOptions],
) -> Evaluation:
    """Play the first episodes of the seeds from `seed` to `seed + episodes - 1`.

    A few of the observations are put to a user's policy a second time. If it answers differently, the scores that
    assume otherwise are withheld or found in another way, and the result's `note` says so. Torch's autocast and TF32
    are off during the call.

    Args:
        env_id: such as "Formation-v0".
        policy: a baseline's name, "module:callable", a Stable-Baselines3 model, a `Mixture`, or a callable from a
            batch of observations to action probabilities. See `swarmenv.policies`.
        opponent: any such policy, for the other role.
        role: "defender" or "attacker".
        episodes: the number of scenarios.
        seed: the first seed.
        device: "cpu", "cuda", "mps" or "auto".
        search: in the Markov game, extend `security` to the scenarios that are not `solved`, by a quick search.
        chunk: the rows played at once; by default as many as the memory budget allows. Results do not depend on it.
        progress: called with the size of each finished chunk.
        solved: in the games of many rounds, how many of the first scenarios get a worst case and an
            exploitability; by default as many as is quick.
        memory: the budget of a chunk, in bytes or such as "8GB"; by default half of a GPU's free memory, or 256 MiB
            on a CPU. A chunk that runs out of memory is halved.
        per_scenario: whether to keep each scenario's scores in the result's `scenarios`, for pandas and `compare`.
        **options: the environment's options.

    Example:
        >>> result = evaluate("FormationVaried-v0", "nash", episodes=64, per_scenario=True)
        >>> result.method, round(result.exploitability.mean, 6), result.scenarios["value"].shape
        ('exact', 0.0, (64,))
    """
    whole = prepared(
        env_id, policy, opponent, role, episodes, seed, device, chunk, progress, solved, memory, options
    )
    game, players, other = whole.game, whole.players, policies.other_role(role)

    def compute(first_time: bool) -> tuple[Trial, Scores]:
        trial = whole._replace(
            search=search, progress=progress if first_time else None, kept=[] if per_scenario else None
        )
        return trial, game.options.part("scores").score(trial)

    trial, (totals, fields) = premise.tested(list(players.values()), compute)
    fields = fields | {name: Estimate.of(moments) for name, moments in totals.items()}
    if per_scenario:
        rows = trial.by_scenario()
        usual = {name: np.full(episodes, np.nan) for name in ("value", "security", "exploitability")}
        fields["scenarios"] = (
            {"seed": rows["seed"]} | usual | {name: rows[name] for name in SCORES if name in rows}
        )
    note = "; ".join(filter(None, [fields.pop("note", None), *notes(trial, fields)]))
    return Evaluation(
        game.options.env_id,
        role,
        players[role].name,
        players[other].name,
        players[role].sees_matrix,
        len(trial.seeds),
        trial.seeds.start,
        game.options.max_cycles,
        note=note or None,
        variant=digest(game),
        **fields,
    )


def best_response(
    env_id: str,
    policy: PolicySource = "uniform",
    *,
    role: str = "defender",
    episodes: int = 64,
    seed: int = 0,
    device: Device = "cpu",
    **options: Unpack[EnvOptions],
) -> BestResponse:
    """A policy for the other side that attains the `security` of `evaluate`, in any scenario.

    It reads the game's state, and plans when each episode starts. That takes as long as solving one scenario in
    `evaluate`. It holds `policy`, not a copy, so it answers a network as that network then is.

    Args:
        env_id: such as "Endurance-v0".
        policy: any policy.
        role: the role of `policy`.
        episodes: on how many scenarios, up to 256, to test first that `policy` is a function of the observation. If
            it is not, or if it has memory, the response is fitted to its play.
        seed: the first of those scenarios.
        device: for that test.
        **options: the environment's options. `policy` keeps the view that these give it, wherever the response plays.

    Example:
        >>> exploiter = best_response("Endurance-v0", "paced", episodes=1)
        >>> result = evaluate("Endurance-v0", "paced", exploiter, episodes=2, max_cycles=6)
        >>> abs(result.value.mean - result.security.mean) < 1e-6
        True
    """
    trial = prepared(env_id, policy, "uniform", role, episodes, seed, device, None, None, None, None, options)
    scorer, player = scorer_of(trial.game), trial.players[role]
    scorer.check_response(trial.game, player)
    if any(one.caller for _, one in player.members):
        premise.tested([player], lambda _: trial.total(partial(scorer.sampled, trial), trial.seeds[:_TESTED]))
        scorer.check_response(trial.game, player)
    return BestResponse(
        player, policies.needed_options(_with_policy_options(options, player.policy), {role: player.policy})
    )


def prepared(
    env_id: str,
    policy: PolicySource,
    opponent: PolicySource,
    role: str,
    episodes: int,
    seed: int,
    device: Device,
    chunk: int | None,
    progress: Callable[[int], Any] | None,
    solved: int | None,
    memory: int | str | None,
    options: Mapping[str, Any],
) -> Trial:
    """The checked arguments of `evaluate`."""
    given, seeds = {role: policy, policies.other_role(role): opponent}, seed_range(episodes, seed)
    solved = None if solved is None else check_int("solved", solved, 0, 2**32)
    loaded = {side: policies.load(one, env_id, options) for side, one in given.items()}
    game = open_game(
        env_id, device, **policies.needed_options(_with_policy_options(options, loaded[role]), loaded)
    )
    players = {side: seat(one, side, game) for side, one in loaded.items()}
    for side, one in given.items():
        players[side].name = one if isinstance(one, str) else players[side].name
    return Trial(game, players, role, seeds, solved, False, chunk, progress, room(game, memory))


def seed_range(episodes: int, seed: int) -> range:
    """The checked seeds."""
    episodes = check_int("episodes", episodes, 1, 2**32)
    seed = check_int("seed", seed, 0, hashing.MAX_SEED - episodes)
    return range(seed, seed + episodes)


def seat(policy: PolicySource, role: str, game: Game) -> Player:
    """A player that is fit to be scored."""
    player = Player(policy, role, game)
    player.check_memory()
    return player


def room(game: Game, memory: int | str | None) -> int:
    """The bytes for a chunk."""
    return budget(getattr(game.backend, "device", "cpu"), memory)


def digest(game: Game) -> str | None:
    """That of the game's variant."""
    return None if game.options.variant is None else game.options.variant.digest


def _with_policy_options(options: Mapping[str, Any], policy: Any) -> dict[str, Any]:
    """A policy's own options are the defaults, and asking for another view than its own is an error."""
    own = getattr(policy, "env_options", {})
    for name in () if isinstance(policy, Composite) else VIEW_OPTIONS:
        if name in own and options.get(name, own[name]) != own[name]:
            raise ValueError(f"the policy was made for {name}={own[name]!r}, not {options[name]!r}")
    return {**own, **options}
