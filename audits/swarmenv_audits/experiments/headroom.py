"""How much there is to learn in each game: mixing, looking at the scenario, and planning."""

import numpy as np

from swarmenv import solvers
from swarmenv.arrays import Array, amax, namespace, pick, to_numpy
from swarmenv.core.options import AGENTS
from swarmenv.formation.floors import blind_defender, floors
from swarmenv.scenarios import FormationGame, MarkovGame, MarkovState
from swarmenv_audits.context import Context
from swarmenv_audits.experiments import endurance, moves
from swarmenv_audits.experiments.formation import has_saddle
from swarmenv_audits.findings import Findings, Row, Table, mean_of, with_interval

PRESETS = ("paper", "varied")
OBS_MODES = ("raster", "options", "matchups", "state")


def run(context: Context) -> Findings:
    count = context.scale.headroom
    samples = [range(count), range(count, count + context.scale.population // 4)]
    formations = [
        row
        for p in PRESETS
        for n in sorted({context.small, context.large})
        for row in _formation(context, p, n, samples)
    ]
    markovs = [_markov(context, preset, seeds) for preset in PRESETS for seeds in samples]
    # Floors and Endurance's scores take far more work for each scenario.
    few = range(min(max(context.scale.population // 256, 2), 256))
    tables = {
        "headroom_formation": Table(
            "Formation: mixed equilibria, and the cost of not looking",
            formations,
            f"The blind defender is the best fixed mix for the first {count:,} scenarios, from one linear "
            "programme; each second row scores it on further scenarios. A formation's column is its mean "
            "equilibrium weight.",
        ),
        "headroom_floors": Table(
            f"Formation, preset varied: the least exploitability that each observation allows, on {len(few)} scenarios",
            [_floors(context, mode, few) for mode in OBS_MODES],
            "What a scenario's observation shows is held, what it hides is redrawn, and one linear programme gives "
            "the best single mix for those games. The mix is fitted to the redraws that score it, so a floor errs "
            "on the low side.",
        ),
        "headroom_markov": Table(
            "Markov: choosing a policy by scenario, against the uniform attacker",
            markovs,
            "The choice is the policy that does best against the scenario's mean mode. It sees no future draw.",
        ),
    }
    return Findings(tables | endurance.tables(context, few))


def _labels(game: FormationGame) -> list[str]:
    return [label for role in AGENTS for label in moves.formation_labels(game, role)]


def _formation(context: Context, preset: str, n: int, samples: list[range]) -> list[Row]:
    game = context.formation(n, preset=preset)
    chunk, first = context.chunk(game.row_bytes), context.seeds(samples[0])
    matrices = [game.matrix(game.scenarios(first[at : at + chunk])) for at in range(0, len(first), chunk)]
    blind = game.backend.floats(blind_defender(np.concatenate([to_numpy(part) for part in matrices])))

    def measure(seeds: range) -> dict[str, Array]:
        matrix = game.matrix(game.scenarios(seeds))
        exact = solvers.exact(matrix)
        return {
            "mixed": ~has_saddle(matrix),
            "weights": namespace(matrix).concatenate([exact.row, exact.col], -1),
            "blind": solvers.exploitability(matrix, exact.value, row=blind),
        }

    return [
        {
            "preset": preset,
            "swarms": f"{n}v{n}",
            "scenarios": totals["mixed"].count,
            "mixed": totals["mixed"].mean,
            **with_interval("blind_exploitability", mean_of(totals["blind"])),
            **dict(zip(_labels(game), totals["weights"].mean, strict=True)),
        }
        for totals in (context.total(f"{preset} {n}v{n} from {s.start}", measure, s, chunk) for s in samples)
    ]


def _floors(context: Context, mode: str, seeds: range) -> Row:
    game = context.formation(preset="varied", obs_mode=mode)
    totals = context.total(
        f"floor of {mode}", lambda part: {role: floors(game, part, role) for role in AGENTS}, seeds, 16
    )
    defender, attacker = (with_interval(role, mean_of(totals[role])) for role in AGENTS)
    return {"obs_mode": mode, **defender, **attacker}


def _policy_values(game: MarkovGame, state: MarkovState) -> tuple[Array, Array]:
    """V (B, P) of each constant policy, and V (B,) of the one chosen from what a player sees."""
    rounds, (policies, modes) = game.options.max_cycles, game.tables(state)
    values = namespace(policies).stack(
        [game.rollout(state, p, rounds).value for p in range(policies.shape[1])], 1
    )
    forecast = game.hold(state.coordinates[:, None], policies, modes.mean(1)[:, None], rounds)[:, 0, :, 0].T
    return values, pick(values, forecast.argmax(-1))


def _markov(context: Context, preset: str, seeds: range) -> Row:
    game = context.markov(preset=preset)

    def measure(seeds: range) -> dict[str, Array]:
        values, chosen = _policy_values(game, game.scenarios(seeds))
        return {"values": values, "chosen": chosen, "gain": chosen[:, None] - values, "best": amax(values)}

    totals = context.total(
        f"{preset} Markov from {seeds.start}", measure, seeds, context.chunk(game.row_bytes)
    )
    best = int(totals["values"].mean.argmax())
    return {
        "preset": preset,
        "scenarios": len(seeds),
        "best_constant": moves.policy_labels(game)[best],
        "constant_value": totals["values"].mean[best],
        "chosen_value": totals["chosen"].mean,
        "best_in_hindsight": totals["best"].mean,
        **with_interval("gain", mean_of(totals["gain"], best)),
    }
