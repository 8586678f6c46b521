"""The engine, against a tree that is walked through the single environment's `get_state` and `set_state`."""

from functools import partial
from typing import Any, ClassVar, NamedTuple

import gymnasium
import numpy as np
import pytest

import swarmenv
from support import close, lp_value, sized_variant
from swarmenv import Mixture, batch, best_response, crossplay, evaluate, explain, register_game
from swarmenv.envs.parallel import ParallelEnv
from swarmenv.evaluation.response import scorer_of
from swarmenv.evaluation.trial import Scenarios
from swarmenv.scenarios import EnduranceGame, FormationGame, MarkovGame
from swarmenv.solvers import engine, hashes

pytestmark = pytest.mark.usefixtures("registry")
AGENTS = "defender", "attacker"


def wavy(seed, moves, seen):
    odds = np.exp(2 * np.sin(seen @ np.random.default_rng(seed).normal(0, 9, (seen.shape[1], moves))))
    return odds / odds.sum(1, keepdims=True)


def walked(env, seed, defend, attack):
    """The game's value, the two policies' worst cases and their value together, all the defender's."""
    seen, start, shape = (
        env.reset(seed=seed)[0],
        env.get_state().state,
        [env.action_space(x).n for x in AGENTS],
    )

    def rest(seen, rewards):
        if not env.agents:
            return np.full(4, env.game.value(start, np.array([rewards]))[0])
        snapshot, table = env.get_state(), np.zeros((*shape, 4))
        for pair in np.ndindex(*shape):
            env.set_state(snapshot)
            following, reward, *_ = env.step(dict(zip(AGENTS, pair, strict=True)))
            table[pair] = rest(following, [*rewards, reward["defender"]])
        p, q = (policy(seen["defender"][None])[0] for policy in (defend, attack))
        return (
            lp_value(table[..., 0]),
            (p @ table[..., 1]).min(),
            (table[..., 2] @ q).max(),
            p @ table[..., 3] @ q,
        )

    return rest(seen, [])


def random_subclass(parent, seed):
    """A mixin that changes some of the rewards, the transitions, the observation and the weights of the rounds."""
    rng = np.random.default_rng(seed)
    switching, drifting, telling, weighting = (rng.random(4) < 0.6) * rng.uniform(0.05, 0.3, 4)
    bonus = rng.normal(0, 0.2, (8, 8))

    def last(state):
        return state.policy if parent is MarkovGame else state.stance[:, 0]

    class Mixin:
        def step(self, state, defender, attacker):
            after, reward, info = super().step(state, defender, attacker)
            if switching:
                reward = reward - switching * (defender != last(state))
            if drifting and parent is EnduranceGame:
                after = after._replace(stocks=after.stocks + (defender == attacker)[:, None])
            elif drifting:
                name = "coordinates" if parent is MarkovGame else "defenders"
                x = getattr(after, name)
                after = after._replace(**{name: (x.T * (1 - drifting * (attacker == 0))).T.astype(x.dtype)})
            return after, reward + bonus[defender, attacker], info

        def vector(self, state):
            seen = super().vector(state)
            if telling:
                seen[:, 0] = (1 + last(state)) / 8
            return seen

        def value(self, state, rewards):
            return super().value(state, rewards * (1 + weighting * np.arange(3))) + weighting

    return type("Random", (Mixin, parent), {})


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("parent", [FormationGame, EnduranceGame, MarkovGame])
def test_random_subclasses_and_variants_get_the_figures_of_their_own_play(parent, seed):
    sizes = [(1, 2), (2, 1)][seed % 2] if parent is EnduranceGame else [(2, 3), (3, 2)][seed % 2]
    options = {"variant": sized_variant(*sizes), "max_cycles": 3, "obs_mode": "state", "preset": "varied"}
    register_game("Random-v0", random_subclass(parent, seed), **options)
    env, run = ParallelEnv("Random-v0"), {"episodes": 1, "seed": seed}
    defend, attack = (partial(wavy, n, env.action_space(role).n) for n, role in enumerate(AGENTS))
    value, security, conceded, together = walked(env, seed, defend, attack)

    found = evaluate("Random-v0", defend, attack, **run)
    assert (found.method, found.note) == ("exact", None)
    figures = [x.mean for x in (found.value, found.security, found.exploitability, found.nash_conv)]
    close(figures, [together, security, value - security, conceded - security], 2e-6)
    env.reset(seed=seed)
    close(env.solve().value, value, 2e-6)
    close(explain("Random-v0", attack, role="attacker", **run).by_round.sum(), conceded - value, 2e-6)
    exploiter = best_response("Random-v0", defend, **run)
    table = crossplay("Random-v0", [defend, "minimax"], [exploiter, "best-response"], **run)
    close([*table.values[0], table.values[1, 1]], [security, security, value], 2e-6)
    assert table.exact.all()


@pytest.mark.parametrize("parent", [FormationGame, EnduranceGame])
def test_a_built_in_builds_the_layers_that_its_rules_give(parent):
    register_game("Plain-v0", type("Plain", (parent,), {}), preset="varied")
    ours = "Endurance-v0" if parent is EnduranceGame else "FormationVaried-v0"
    options = {"max_cycles": 9, "variant": sized_variant(2, 3), "obs_mode": "state"}
    fast, unrolled = (
        Scenarios(scorer_of(batch.open_game(name, **options)), range(3), 64).graph
        for name in (ours, "Plain-v0")
    )
    assert type(fast) is not type(unrolled)
    for t in range(9):
        found = []
        for graph in (fast, unrolled):
            layer, seen = graph.layers[t], graph.turn(t, slice(None)).observation(graph.game)
            games = layer.stage_games(graph.values(t + 1) if t < 8 else None)
            order = np.lexsort(seen.T)
            found.append((seen[order], games[order], graph.values(t)[order]))
        close(*found, 1e-6)


@pytest.mark.parametrize("parent", [FormationGame, EnduranceGame, MarkovGame])
def test_a_subclass_is_solved_in_mid_episode_as_its_parent_is_and_unrolled_once(parent, monkeypatch):
    class Same(parent):
        def step(self, *arguments):
            return super().step(*arguments)

    depths, unroll = [], engine.Engine.unroll
    monkeypatch.setattr(engine.Engine, "unroll", lambda *x, **k: (depths.append(x[4:]), unroll(*x, **k))[1])
    options = {"max_cycles": 3, "obs_mode": "state", "preset": "varied", "variant": sized_variant(2, 3)}
    for name, kind in (("Parent-v0", parent), ("Same-v0", Same)):
        register_game(name, kind, **options)
    envs = [batch.make(name, 3, "cpu") for name in ("Parent-v0", "Same-v0")]
    for env in envs:
        env.reset(seed=0)
    for t in range(3):
        close(*(env.solve().value for env in envs), 1e-6)
        close(*(env.payoff_matrix() for env in envs), 1e-6)
        assert (t > 0) != (() in depths)
        depths.clear()
        for env in envs:
            env.step({"defender": [0, 1, 1], "attacker": [2, 0, 1]})


class Count(NamedTuple):
    key: Any
    total: Any


class Pennies(swarmenv.Game):
    """It pays integers, and its state keeps no move."""

    moves: ClassVar = dict.fromkeys(AGENTS, ("heads", "tails"))
    bounds = 0, 1e9

    def draw(self, seed, episode):
        return Count(self.backend.key(seed, episode), 0 * seed)

    def step(self, state, defender, attacker):
        return state._replace(total=state.total + 1), 2 * (defender == attacker) - 1 + 0 * state.key[:, 0], {}

    def vector(self, state):
        return self.backend.joined([state.total])


def test_a_new_game_of_several_rounds_needs_no_scoring_code():
    register_game("Pennies-v0", Pennies, max_cycles=3)
    found = evaluate("Pennies-v0", "heads", "minimax", episodes=4)
    assert (found.method, found.exploitability.mean, found.value.mean, found.nash_conv.mean) == (
        "exact",
        3,
        0,
        3,
    )
    assert evaluate("Pennies-v0", "mw", max_cycles=1, episodes=2).exploitability.mean < 0.02

    # The response learns the member from the first move, in a score and as an environment's opponent alike.
    mix = Mixture(["heads", "tails"])
    found = evaluate("Pennies-v0", mix, "best-response", episodes=4)
    close([found.value.mean, found.security.mean, found.exploitability_bound.mean], [-2, -2, 2], 1e-6)
    options = {"opponent": best_response("Pennies-v0", mix)}
    single, vector = (
        gymnasium.make("swarmenv/Pennies-v0", **options),
        gymnasium.make_vec("swarmenv/Pennies-v0", 2, **options),
    )
    single.reset(seed=0), vector.reset(seed=0)
    assert [single.step(1)[1] for _ in range(3)][1:] == [-1, -1]
    assert (np.array([vector.step([0, 1])[1] for _ in range(3)])[1:] == -1).all()


class Dice(Pennies):
    def step(self, state, defender, attacker):
        return state, (defender == attacker) * (self.backend.uniform(state.key, 9, 1)[:, 0] < 0.001), {}


class Generator(Pennies):
    def step(self, state, defender, attacker):
        return state, 1.0 * (np.random.default_rng().random(len(defender)) < 0.3 * (state.total > 0)), {}

    def roll(self, state, chance):
        return state._replace(total=state.total + 1), 0.0 * state.total


class Capped(Pennies):
    def value(self, state, rewards):
        return rewards.sum(-1).clip(None, 20)


class Forgetless(Pennies):
    def step(self, state, defender, attacker):
        return state._replace(total=4 * state.total + 2 * defender + attacker), 1.0 * defender, {}


@pytest.mark.parametrize(
    ("kind", "rounds", "cause"),
    [
        (Dice, 1, "reads the state's key.*`roll`"),
        (Generator, 2, "different results"),
        (Capped, 30, "not a weighted sum"),
        (Forgetless, 12, "too many states.*lower max_cycles"),
    ],
)
def test_a_game_that_cannot_be_unrolled_has_no_exact_score_and_says_why(
    kind, rounds, cause, monkeypatch, cli
):
    monkeypatch.setattr(engine, "LIMIT", 10**5)
    register_game("Hard-v0", kind, max_cycles=rounds)
    found = evaluate("Hard-v0", episodes=4)
    assert (found.method, found.security) == (None, None) and np.isfinite(found.value.mean)
    env = ParallelEnv("Hard-v0")
    env.reset(seed=0)
    for call in (env.solve, partial(best_response, "Hard-v0"), partial(explain, "Hard-v0")):
        with pytest.raises(ValueError, match=cause) as error:
            call()
    assert str(error.value).partition("since ")[2] in found.note
    assert cli("evaluate", "Hard-v0", "--episodes", 2)[0] == 0


def test_memory_lifts_the_limit_and_a_late_scenario_that_passes_it_withdraws_the_scores(monkeypatch):
    class Later(Forgetless):
        def draw(self, seed, episode):
            return Count(self.backend.key(seed, episode), 1 * (seed == 5))

        def step(self, state, defender, attacker):
            return super().step(state, defender * (state.total > 0), attacker * (state.total > 0))

    monkeypatch.setattr(engine, "LIMIT", 10**5)
    register_game("Later-v0", Later, max_cycles=7)
    assert (
        evaluate("Later-v0", episodes=5).method
        == evaluate("Later-v0", episodes=8, memory="9MB").method
        == "exact"
    )
    found = evaluate("Later-v0", episodes=8)
    assert found.method is None and "too many states" in found.note


def test_scale_and_length_cost_no_accuracy():
    class Money(EnduranceGame):
        def step(self, *arguments):
            state, reward, info = super().step(*arguments)
            return state, 1e7 * reward, info

    register_game("Money-v0", Money)
    rich, usual = (
        evaluate(name, episodes=2, max_cycles=8).security.mean for name in ("Money-v0", "Endurance-v0")
    )
    close(rich / 1e7, usual, 1e-7)
    run = {"episodes": 1, "variant": sized_variant(3, 2)}
    one, many = (evaluate("FormationVaried-v0", max_cycles=n, **run).security.mean for n in (1, 3000))
    close(many, one, 1e-9)
    with pytest.raises(ValueError, match="lower max_cycles"):
        evaluate("Formation-v0", max_cycles=2**28)


def test_a_screen_is_scored_by_a_subclasss_own_step():
    class Halved(FormationGame):
        def step(self, *arguments):
            state, reward, info = super().step(*arguments)
            return state, reward / 2, info

    class Lucky(FormationGame):
        def step(self, state, *moves):
            return super().step(state, *moves)[0], self.backend.uniform(state.key, 9, 1)[:, 0], {}

    register_game("Halved-v0", Halved), register_game("Lucky-v0", Lucky)
    run = {"episodes": 2, "defender_action": "screen"}
    for policy in ("screen", "uniform"):
        half, whole = (
            evaluate(name, policy, "best-response", **run) for name in ("Halved-v0", "Formation-v0")
        )
        close([2 * half.value.mean, 2 * half.security.mean], [whole.security.mean] * 2, 1e-6)
    assert "reads the state's key" in evaluate("Lucky-v0", "screen", **run).note


def test_a_long_markov_subclass_is_searched_while_its_rules_are_the_parents():
    class Blurred(MarkovGame):
        def vector(self, state):
            return super().vector(state).round(1)

    register_game("Blurred-v0", Blurred)
    run = {"episodes": 1, "max_cycles": 5}
    assert evaluate("Blurred-v0", **run).security.mean == evaluate("Markov-v0", **run).security.mean


@pytest.mark.parametrize("dtype", [bool, np.int16, np.float32, np.int64])
def test_hashes_merge_equal_rows_and_no_others(dtype):
    rows = np.random.default_rng(0).integers(3, size=(5000, 3, 3)).astype(dtype)
    first, place = hashes.distinct(hashes.digest("field", rows))
    assert (rows[first][place] == rows).all() and len(first) == len(np.unique(rows, axis=0))
