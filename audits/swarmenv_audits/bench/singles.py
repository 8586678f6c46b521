"""Benchmark cases for single environments, which always run on the CPU."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from mpe2 import simple_push_v3
from pettingzoo.classic.rps import rps

from swarmenv import endurance_v0, formation_v0, markov_v0
from swarmenv_audits.bench.timing import Bench, Case, Job, Side

ROUNDS = 24


def single(_: Bench) -> Iterator[Case]:
    """Whole episodes of each game through PettingZoo's parallel API, resets included."""
    peer, name = _episodes(rps.parallel_env, ROUNDS), "rock-paper-scissors"
    markov = _episodes(markov_v0.parallel_env, ROUNDS)
    endurance = _episodes(partial(endurance_v0.parallel_env, obs_mode="state"), ROUNDS)
    formation, push = _episodes(formation_v0.parallel_env, 1), _episodes(simple_push_v3.parallel_env, 200)
    yield Case("single Markov step", "step", markov, name, peer, 0.25, at_most=True)
    yield Case("single Endurance step, state", "step", endurance, name, peer, 0.5, at_most=True)
    yield Case("single Formation reset + step", "step", formation, "simple_push", push, 1, at_most=True)


def _episodes(make: Callable[..., Any], rounds: int) -> Side:
    def prepare(_: int) -> Job:
        env = make(max_cycles=rounds)
        env.reset(seed=0)
        actions = dict.fromkeys(env.agents, 1)

        def run() -> None:
            env.reset()
            for _ in range(rounds):
                env.step(actions)

        return run, rounds

    return Side(prepare)
