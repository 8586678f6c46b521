"""The repeated game's minimax solution, beside the six fixed policies."""

from functools import partial

import numpy as np

from swarmenv.arrays import Array, amax, like, namespace, pick
from swarmenv.batch.stream import Totals
from swarmenv.games import markov
from swarmenv.markov.branching import Tables
from swarmenv.markov.minimax import Minimax
from swarmenv.policies import Turn
from swarmenv.scenarios import MarkovGame, MarkovState
from swarmenv_audits.context import Context
from swarmenv_audits.findings import Row, Table, mean_of, with_interval

_CHUNK = 256


def tables(context: Context, names: list[str]) -> dict[str, Table]:
    """What each policy of `names` secures, and how much is lost by deciding once."""
    game, seeds = context.markov(), range(min(max(context.scale.population // 256, 2), _CHUNK))
    secured = context.total("minimax", partial(_secured, game, Minimax()), seeds, _CHUNK)
    rows = [
        {
            "policy": name,
            "value": secured["value"].mean[p],
            **with_interval("worst_case", mean_of(secured["worst"], p)),
            "exploitability": secured["exploitability"].mean[p],
        }
        for p, name in enumerate([*names, "minimax"])
    ]
    decisions = []
    for one in (game, context.markov(preset="varied")):
        name = one.options.env_id
        totals = context.total(f"one decision, {name}", partial(_decided, one, Minimax()), seeds, _CHUNK)
        decisions.append({"game": name, **_decision_row(totals)})
    return {
        "markov_minimax": Table(
            f"Each policy and the minimax strategy over {game.options.max_cycles} rounds and {len(seeds)} scenarios",
            rows,
            "The value is against the uniform attacker. The minimax strategy's worst case is the game's value. "
            f"Worst cases are fitted; the mean estimate of their error is at most {secured['gap'].mean.max():.0e}.",
        ),
        "markov_one_decision": Table(
            f"What the later rounds add to the first, over {len(seeds)} scenarios",
            decisions,
            "A loss is the fitted exploitability of holding the first round's minimax move. Mixed is the share of "
            "the rounds of minimax play in which a side mixes its moves.",
        ),
    }


def _decision_row(totals: Totals) -> Row:
    losses = {
        f"{role}_{name}": getattr(totals[role], figure)
        for role in ("defender", "attacker")
        for name, figure in (("loss", "mean"), ("largest_loss", "high"))
    }
    return {"minimax_value": totals["value"].mean, **losses, "mixed": totals["mixed"].mean}


def _tables(game: MarkovGame, state: MarkovState) -> tuple[Tables, Tables]:
    """The scenarios' tables, and those to fit to: the swarms' edge is too small to need fits of its own."""
    return Tables(*game.tables(state)), Tables(*game.tables(state._replace(edge=0.0 * state.edge)))


def _secured(game: MarkovGame, solver: Minimax, seeds: range) -> dict[str, Array]:
    """A held policy's worst case is the value of the game in which the defender has no other."""
    state, rounds = game.scenarios(seeds), game.options.max_cycles
    xp, (own, similar) = namespace(state.edge), _tables(game, state)
    moves = range(len(game.moves["defender"]))
    held = [[Tables(x.policies[:, p, None], x.modes) for x in (own, similar)] for p in moves]
    solutions = [solver.solve(one, like_it, state.coordinates, rounds) for one, like_it in held]
    solutions.append(game.solve(state, rounds))
    values = [*(game.rollout(state, p, rounds).value for p in moves), _played(game, state, True)[0]]
    worst = xp.stack([one.value for one in solutions], 1)
    return {
        "value": xp.stack(values, 1),
        "worst": worst,
        "exploitability": (worst[:, -1:] - worst).clip(0),
        "gap": xp.stack([one.gap for one in solutions], 1),
    }


def _decided(game: MarkovGame, solver: Minimax, seeds: range) -> dict[str, Array]:
    state, rounds = game.scenarios(seeds), game.options.max_cycles
    best, both = game.solve(state, rounds), _tables(game, state)
    policy, mode = best.row.argmax(-1), best.col.argmax(-1)
    defending = (Tables(pick(x.policies, policy)[:, None], x.modes) for x in both)
    attacking = (Tables(x.policies, pick(x.modes, mode)[:, None]) for x in both)
    low, high = (
        solver.solve(own, similar, state.coordinates, rounds).value for own, similar in (defending, attacking)
    )
    return {
        "value": best.value,
        "defender": (best.value - low).clip(0),
        "attacker": (high - best.value).clip(0),
        "mixed": _played(game, state, False)[1],
    }


def _played(game: MarkovGame, state: MarkovState, uniform: bool) -> tuple[Array, Array]:
    """The minimax defender's V against the uniform or the minimax attacker, and the share of mixed rounds."""
    rounds, value, mixed = game.options.max_cycles, 0.0, 0.0
    for t, weight in enumerate(markov.discounts(rounds).tolist()):
        played = np.full(len(state.key), t)
        turn = Turn(game, state, played, rounds - played)
        defence, attack = game.strategies(state, turn.rounds_left)
        mixed = mixed + like(amax(defence) * amax(attack) < 0.999, defence) / rounds
        attack = 0.0 * attack + 1 / attack.shape[-1] if uniform else attack
        state, utility, _ = game.step(
            state, turn.sample("defender", defence), turn.sample("attacker", attack)
        )
        value = value + weight * utility
    return value, mixed
