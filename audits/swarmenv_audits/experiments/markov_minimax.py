"""How much the repeated game's minimax solution gains over holding its first move."""

from functools import partial

import numpy as np

from swarmenv.arrays import Array, amax, like, pick
from swarmenv.markov.branching import Tables
from swarmenv.markov.minimax import Minimax
from swarmenv.policies import Turn
from swarmenv.scenarios import MarkovGame, MarkovState
from swarmenv_audits.context import Context
from swarmenv_audits.findings import Table

_CHUNK = 256


def one_decision(context: Context) -> Table:
    """A row for each preset."""
    seeds, rows = range(min(max(context.scale.population // 256, 2), _CHUNK)), []
    for game in (context.markov(), context.markov(preset="varied")):
        name = game.options.env_id
        totals = context.total(f"one decision, {name}", partial(_decided, game, Minimax()), seeds, _CHUNK)
        rows.append({"game": name, **{column: moments.mean for column, moments in totals.items()}})
    return Table(
        f"What the later rounds add to the first, over {len(seeds)} scenarios",
        rows,
        "A loss is the fitted exploitability of holding the first round's minimax move. Mixed is the share of "
        "the rounds of minimax play in which a side mixes its moves.",
    )


def _decided(game: MarkovGame, solver: Minimax, seeds: range) -> dict[str, Array]:
    state, rounds = game.scenarios(seeds), game.options.max_cycles
    best = game.solve(state, rounds)
    # The swarms' edge is too small to need fits of its own, so the fits are made to tables without it.
    both = Tables(*game.tables(state)), Tables(*game.tables(state._replace(edge=0.0 * state.edge)))
    policy, mode = best.row.argmax(-1), best.col.argmax(-1)
    defending = (Tables(pick(x.policies, policy)[:, None], x.modes) for x in both)
    attacking = (Tables(x.policies, pick(x.modes, mode)[:, None]) for x in both)
    low, high = (
        solver.solve(own, similar, state.coordinates, rounds).value for own, similar in (defending, attacking)
    )
    return {
        "minimax_value": best.value,
        "defender_loss": (best.value - low).clip(0),
        "attacker_loss": (high - best.value).clip(0),
        "mixed": _mixed_share(game, state),
    }


def _mixed_share(game: MarkovGame, state: MarkovState) -> Array:
    """Play minimax against itself, and give the share of rounds in which a side mixes."""
    rounds, mixed = game.options.max_cycles, 0.0
    for t in range(rounds):
        played = np.full(len(state.key), t)
        turn = Turn(game, state, played, rounds - played)
        defence, attack = game.strategies(state, turn.rounds_left)
        mixed = mixed + like(amax(defence) * amax(attack) < 0.999, defence) / rounds
        state = game.step(state, turn.sample("defender", defence), turn.sample("attacker", attack))[0]
    return mixed
