"""Benchmark cases at the sizes that learners use, with pgx's games as peers."""

from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec
from typing import Any

import torch
from torch import nn

from swarmenv import batch, register_game
from swarmenv.evaluation import evaluate
from swarmenv.scenarios import EnduranceGame
from swarmenv_audits.bench.steps import STEPS, batch_case, cartpole
from swarmenv_audits.bench.timing import Bench, Case, Job, Side

SCENARIOS = 256
STATES = 1600
"""About how many states of a scenario its exact scores ask a policy about."""
HIDDEN = 128
NO_PGX = "skipped the rows against pgx, which is not installed: pip install pgx"


def training(bench: Bench) -> Iterator[Case | str]:
    """Endurance in a few hundred rows, from its state and from 16x16 images. Each job is timed once."""
    has_pgx = find_spec("pgx") is not None
    if not has_pgx:
        yield NO_PGX
    for rows in (256, 1024):
        state = batch_case(bench, "Endurance-v0", "state", rows, None)
        small = batch_case(bench, "Endurance-v0", "options", rows, 5 if rows == 1024 else None, resolution=16)
        for case, shown, peer in ((state, "state", "leduc_holdem"), (small, "16x16", "minatar-breakout")):
            case = case._replace(work=f"Endurance-v0 {shown}, {rows:,} rows")
            if (shown, rows) == ("state", 256):
                yield case._replace(yardstick="vector CartPole", theirs=Side(cartpole, (rows,)), target=1.7)
            else:
                yield case
            if has_pgx:
                theirs = Side(partial(pgx_steps, peer), (rows,))
                yield Case(case.work, case.unit, case.ours, f"pgx's {peer}", theirs, None, at_most=True)


class PlainSubclass(EnduranceGame):
    """It changes nothing, but has its rules unrolled as any subclass does."""


def scores(bench: Bench) -> Iterator[Case]:
    """A network's exact scores against asking it about as many states, and a subclass's against its parent's."""
    game = batch.open_game("Endurance-v0", obs_mode="state")
    inputs, moves = game.sizes[0], len(game.moves["defender"])
    with torch.random.fork_rng([]):
        torch.manual_seed(0)
        layers = nn.Linear(inputs, HIDDEN), nn.ReLU(), nn.Linear(HIDDEN, HIDDEN), nn.ReLU()
        network = nn.Sequential(*layers, nn.Linear(HIDDEN, moves), nn.Softmax(-1)).to(bench.device)

    def scoring(count: int) -> Job:
        sizes = {"episodes": count, "solved": count, "obs_mode": "state"}
        return partial(evaluate, "Endurance-v0", network, device=bench.device, **sizes), count  # type: ignore[arg-type]

    def asking(scenarios: int) -> Job:
        seen = torch.from_numpy(game.vector(game.scenarios(range(scenarios * STATES))))
        return partial(torch.no_grad()(network.forward), seen.to(bench.device)), scenarios

    work = f"exact scores of a {inputs}-{HIDDEN}-{HIDDEN}-{moves} network"
    ours, theirs = Side(scoring, (SCENARIOS,)), Side(asking, (1, 4, 16))
    yield Case(work, "scenario", ours, f"the network on {STATES:,} states", theirs, 2, at_most=True)

    def uniform(env_id: str, count: int) -> Job:
        return partial(evaluate, env_id, episodes=count, solved=count, device=bench.device), count

    register_game("BenchSubclass-v0", PlainSubclass)
    ours, theirs = (
        Side(partial(uniform, name), (SCENARIOS,)) for name in ("BenchSubclass-v0", "Endurance-v0")
    )
    yield Case(
        "exact scores in a plain subclass of Endurance",
        "scenario",
        ours,
        "Endurance",
        theirs,
        8,
        at_most=True,
    )


def pgx_steps(name: str, rows: int, device: "str | torch.device" = "cpu", scanned: bool = False) -> Job:
    """Steps with automatic resets, under `jit` and `vmap`. Keys are split beforehand, and only the end is awaited.

    `scanned` puts them all in one `lax.scan`, which gives every observation and reward.
    """
    import jax
    import pgx
    from pgx.experimental import auto_reset

    place = jax.devices((device := torch.device(device)).type)[device.index or 0]
    env, root = pgx.make(name), jax.device_put(jax.random.PRNGKey(0), place)
    first, *keys = jax.random.split(root, (1 + STEPS, rows))
    step, state = jax.jit(jax.vmap(auto_reset(env.step, env.init))), jax.jit(jax.vmap(env.init))(first)
    moves = state.legal_action_mask.argmax(-1)  # To call, or to stand still, is always legal.

    def scanning(state: Any, key: Any) -> Any:
        state = step(state, moves, key)
        return state, (state.observation, state.rewards)

    scan, stacked = jax.jit(partial(jax.lax.scan, scanning)), jax.numpy.stack(keys)

    def run() -> None:
        nonlocal state
        for key in () if scanned else keys:
            state = step(state, moves, key)
        jax.block_until_ready(scan(state, stacked) if scanned else state)

    return run, STEPS * rows
