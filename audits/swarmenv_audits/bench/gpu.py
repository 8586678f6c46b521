"""Benchmark cases for a card: small batches against pgx, and large ones against writing their observations once."""

import os
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from typing import Any

import torch
from torch.profiler import ProfilerActivity, profile

from swarmenv import Mixture, batch
from swarmenv.core.options import AGENTS
from swarmenv.evaluation import evaluate
from swarmenv_audits.bench.steps import STEPS
from swarmenv_audits.bench.timing import Bench, Case, Job, Side, repeated
from swarmenv_audits.bench.training import NO_PGX, pgx_steps
from swarmenv_baselines.selfplay import SelfPlay, Settings

ROWS = 4096
STATE: dict[str, Any] = {"obs_mode": "state"}
LARGE: tuple[tuple[str, str, dict[str, Any], int, int], ...] = (
    ("Endurance-v0", "state", STATE, 2**20, 5),
    ("Endurance-v0", "64x64", {}, 2**15, 4),
    ("FormationVaried-v0", "64x64", {}, 2**15, 12),
    ("Formation-v0", "64x64", {}, 2**16, 16),
)
"""Each game, its observation's name and options, its rows, and the most fills that a step should take."""
WARM_UP = 4
"""Calls after which a rollout or an update is replayed."""


def gpu(bench: Bench) -> Iterator[Case | str]:
    """Whole episodes, with their resets. Each ratio is our time over the yardstick's."""
    device, limit = bench.device, partial(Case, at_most=True)
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # Otherwise JAX takes most of the card.
    if not (has_pgx := find_spec("pgx") is not None):
        yield NO_PGX
    for work, prepare, options, peer in (
        ("step, Endurance-v0 state", _steps, STATE, "leduc_holdem"),
        ("step, Endurance-v0 16x16", _steps, {"resolution": 16}, "minatar-breakout"),
        ("rollout, Endurance-v0 state", _rollouts, STATE, "leduc_holdem"),
    ):
        ours, scanned = Side(partial(prepare, device, "Endurance-v0", options), (ROWS,)), prepare is _rollouts
        theirs = Side(partial(_per_step, partial(pgx_steps, peer, device=device, scanned=scanned)), (ROWS,))
        yardstick = f"pgx's {peer}, {'in lax.scan' if scanned else 'a call a step'}"
        fill = Side(partial(_fills, device, "Endurance-v0", options), (ROWS,))
        against: Any = (yardstick, theirs, 0.5) if has_pgx else ("a fill", fill, None)
        yield limit(f"{work}, {ROWS:,} rows", "step", ours, *against)
    for env_id, shown, options, rows, target in LARGE:
        ours, fill = (
            Side(partial(prepare, device, env_id, options), (rows,)) for prepare in (_steps, _fills)
        )
        yield limit(f"step, {env_id} {shown}, {rows:,} rows", "step", ours, "a fill", fill, target)

    learner = SelfPlay(Settings(envs=ROWS, batch=6 * ROWS), range(ROWS), str(device))
    update = _warmed(partial(learner.update, 1e-3))
    ours = Side(lambda _: repeated(update, 8, 1))
    yield limit(f"self-play, {ROWS:,} rows", "update", ours, "the card's busy time", _busy(update), 1.5)

    for env_id, name, policy, count in (
        ("Endurance-v0", "a mixture of three", Mixture(["paced", "ranked", "uniform"]), 128),
        ("MarkovVaried-v0", "uniform", "uniform", 16),
    ):
        score = partial(evaluate, env_id, policy, episodes=count, solved=count)
        ours, cpu = (Side(partial(_once, partial(score, device=place))) for place in (device, "cpu"))
        yield limit(f"{count} worst cases of {name}, {env_id}", "call", ours, "this machine's CPU", cpu, 0.5)


def _steps(device: torch.device, env_id: str, options: dict[str, Any], rows: int) -> Job:
    envs = batch.make(env_id, rows, device, **options)
    envs.reset(seed=0)
    moves = {role: torch.randint(len(envs.game.moves[role]), (rows,), device=device) for role in AGENTS}
    return repeated(partial(envs.step, moves), STEPS, 1)


def _rollouts(device: torch.device, env_id: str, options: dict[str, Any], rows: int) -> Job:
    envs = batch.make(env_id, rows, device, **options)
    envs.reset(seed=0)
    return _warmed(partial(envs.rollout, "uniform", STEPS)), STEPS


def _fills(device: torch.device, env_id: str, options: dict[str, Any], rows: int) -> Job:
    space: Any = batch.open_game(env_id, **options).observation_space()
    memory = torch.empty(rows * space.low.nbytes // 8, dtype=torch.int64, device=device)
    return repeated(partial(memory.fill_, 7), STEPS, 1)


def _per_step(prepare: Callable[[int], Job], rows: int) -> Job:
    return prepare(rows)[0], STEPS


def _once(call: Callable[[], Any], _: int) -> Job:
    return call, 1


def _warmed(call: Callable[[], Any]) -> Callable[[], Any]:
    for _ in range(WARM_UP):
        call()
    return call


def _busy(call: Callable[[], Any]) -> float:
    """The seconds for which the card works in a call, by torch's profiler."""
    torch.cuda.synchronize()
    with profile(activities=[ProfilerActivity.CUDA]) as profiler:
        call()
        torch.cuda.synchronize()
    return 1e-6 * float(sum(event.device_time_total for event in profiler.key_averages()))
