"""Scoring a policy over a range of seeds, and answering it."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, Unpack

import numpy as np

from swarmenv import hashing, policies
from swarmenv.backends import Device
from swarmenv.batch import open_game
from swarmenv.batch.memory import budget
from swarmenv.checks import check_int
from swarmenv.core.options import EnvOptions, Options
from swarmenv.evaluation.generic import EPISODES
from swarmenv.evaluation.notes import notes
from swarmenv.evaluation.response import BestResponse, scorer_of
from swarmenv.evaluation.result import SCORES, Estimate, Evaluation, described
from swarmenv.evaluation.trial import Found, Runner, Task, Trial
from swarmenv.policies import Player, PolicySource, other_role
from swarmenv.policies.protocol import VIEW_OPTIONS, Composite
from swarmenv.solvers.engine import MOST_ROUNDS

_TESTED = 256
"""The most scenarios in which `best_response` watches a policy first."""


class _Default(int):
    """A count that the caller did not give."""


DEFAULT_EPISODES = _Default(EPISODES)


class Entrant(NamedTuple):
    """A loaded policy in its role, and the options of the game in which it is scored."""

    given: PolicySource
    policy: Any
    role: str
    options: dict[str, Any]

    @classmethod
    def of(cls, env_id: str, given: PolicySource, role: str | None, options: Mapping[str, Any]) -> "Entrant":
        """What a model was trained with fills in the options that are not given. Another view is an error."""
        policy = policies.load(given, env_id, options)
        role, own = role or policies.own_role(policy) or "defender", policies.env_options(policy)
        if isinstance(policy, Composite):
            own = {name: x for name, x in own.items() if name in VIEW_OPTIONS and name not in options}
        for name in own.keys() & VIEW_OPTIONS:
            if options.get(name, own[name]) != own[name]:
                raise ValueError(f"the policy was made for {name}={own[name]!r}, not {options[name]!r}")
        return cls(given, policy, role, policies.needed_options({**own, **options}, {role: policy}))

    def seated(self, scorer: Any) -> Player:
        """Its player, checked to be fit for scoring."""
        player = Player(self.policy, self.role, scorer.game)
        player.name = self.given if isinstance(self.given, str) else player.name
        player.check_memory()
        return player


def evaluate(
    env_id: str,
    policy: PolicySource = "uniform",
    opponent: PolicySource = "uniform",
    *,
    role: str | None = None,
    episodes: int = DEFAULT_EPISODES,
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
        role: "defender" or "attacker". By default the one that a model was trained for, or else the defender.
        episodes: the number of scenarios, by default 4,096. Where a best response or `minimax` must search each
            one, the default is that of `solved`.
        seed: the first seed.
        device: "cpu", "cuda", "mps" or "auto".
        search: in the Markov game, extend `security` to the scenarios that are not `solved`, by a quick search.
        chunk: the rows played at once; by default as many as the memory budget allows. Results do not depend on it.
        progress: called with the size of each finished chunk.
        solved: how many of the first scenarios get a worst case and an exploitability; by default as many as is quick.
        memory: the budget of a chunk, in bytes or such as "8GB"; by default half of a GPU's free memory, or 256 MiB
            on a CPU. A chunk that runs out of memory is halved.
        per_scenario: whether to keep each scenario's scores in the result's `scenarios`, for pandas and `compare`.
        **options: the environment's options.

    Example:
        >>> result = evaluate("FormationVaried-v0", "nash", episodes=64, per_scenario=True)
        >>> result.method, round(result.exploitability.mean, 6), result.scenarios["value"].shape
        ('exact', 0.0, (64,))
    """
    count = None if episodes is DEFAULT_EPISODES else episodes
    run = count, seed, device, search, chunk, progress, solved, memory, per_scenario
    return evaluate_all(env_id, [(policy, role)], opponent, *run, **options)[0]


def evaluate_all(
    env_id: str,
    entrants: Sequence[tuple[PolicySource, str | None]],
    opponent: PolicySource = "uniform",
    episodes: int | None = None,
    seed: int = 0,
    device: Device = "cpu",
    search: bool = False,
    chunk: int | None = None,
    progress: Callable[[int], Any] | None = None,
    solved: int | None = None,
    memory: int | str | None = None,
    per_scenario: bool = False,
    **options: Any,
) -> list[Evaluation]:
    """`evaluate` for several policies, each with its role. Those of one game share each scenario's solution."""
    rival, results = policies.load(opponent, env_id, options), dict[int, Evaluation]()
    loaded = [Entrant.of(env_id, policy, role, options) for policy, role in entrants]
    games = [policies.needed_options(x.options, {other_role(x.role): rival}) for x in loaded]
    for number, wanted in enumerate(games):
        if number in results:
            continue
        scorer, trials = open_scorer(env_id, device, memory, seed, wanted), {}
        for n in (n for n in range(number, len(games)) if games[n] == wanted):
            sides = loaded[n], Entrant(opponent, rival, other_role(loaded[n].role), wanted)
            players = {one.role: one.seated(scorer) for one in sides}
            count = scorer.episodes([*players.values()]) if episodes is None else episodes
            trials[n] = Trial(
                players, loaded[n].role, seed_range(count, seed), checked_solved(solved), search
            )
        found = Runner(scorer, chunk, progress, per_scenario).run([*trials.values()], scorer.tasks)
        results |= dict(
            zip(trials, (_evaluation(scorer, one, options, per_scenario) for one in found), strict=True)
        )
    return [results[number] for number in range(len(games))]


def _evaluation(scorer: Any, found: Found, given: Mapping[str, Any], per_scenario: bool) -> Evaluation:
    trial, fields, rows = found.trial, scorer.fields(found), found.scenarios
    fields |= {name: Estimate.of(moments) for name, moments in found.totals.items()}
    if per_scenario:
        usual = {name: np.full(len(trial.seeds), np.nan) for name in ("value", "security", "exploitability")}
        fields["scenarios"] = {"seed": rows["seed"]} | usual | {x: rows[x] for x in SCORES if x in rows}
    remarks, own = list(notes(scorer, trial, fields.get("method"))), scorer.game.options
    # Of what a policy may bring, only this shows neither in the shape of its input nor in the result's title.
    if "bandwidth" not in given and own.bandwidth != Options.of(own.entry, sketch=own.sketch).bandwidth:
        remarks.append(f"it was shown images with bandwidth={own.bandwidth:g}, which it was made for")
    return Evaluation(
        role=trial.role,
        policy=trial.player.name,
        opponent=trial.players[other_role(trial.role)].name,
        sees_matrix=trial.player.sees_matrix,
        episodes=len(trial.seeds),
        seed=trial.seeds.start,
        rounds=scorer.rounds,
        note="; ".join(remarks) or None,
        **described(scorer.game),
        **fields,
    )


def best_response(
    env_id: str,
    policy: PolicySource = "uniform",
    *,
    role: str | None = None,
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
    entrant, seeds = Entrant.of(env_id, policy, role, options), seed_range(episodes, seed)
    scorer = open_scorer(env_id, device, None, seed, entrant.options)
    player, other = entrant.seated(scorer), other_role(entrant.role)
    scorer.check_response(player)
    if any(one.caller for _, one in player.members):
        trial = Trial({player.role: player, other: Player("uniform", other, scorer.game)}, player.role, seeds)
        watch = Task(seeds[:_TESTED], partial(scorer.sampled, trial), player.row_bytes)
        Runner(scorer).run([trial], lambda _: [watch])
        scorer.check_response(player)
    return BestResponse(player, entrant.options)


def open_scorer(
    env_id: str, device: Device, memory: int | str | None, seed: int, options: Mapping[str, Any]
) -> Any:
    """The scorer of a new game, with its budget of memory."""
    game = open_game(env_id, device, **options)
    if game.options.max_cycles > MOST_ROUNDS:
        raise ValueError(f"games of up to {MOST_ROUNDS:,} rounds are scored; lower max_cycles")
    room = budget(getattr(game.backend, "device", "cpu"), memory)
    scorer = scorer_of(game, room, seed_range(1, seed).start)
    if memory is not None:
        scorer.strict, game.exact_engine.limit = True, max(game.exact_engine.limit, room)
    return scorer


def seed_range(episodes: int, seed: int) -> range:
    """The checked seeds."""
    episodes = check_int("episodes", episodes, 1, 2**32)
    seed = check_int("seed", seed, 0, hashing.MAX_SEED - episodes)
    return range(seed, seed + episodes)


def checked_solved(solved: int | None) -> int | None:
    """The checked argument of that name."""
    return None if solved is None else check_int("solved", solved, 0, 2**32)
