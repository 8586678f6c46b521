"""How much there is to learn in each game: mixing, looking at the scenario, planning, and the sketch's prior."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from swarmenv import solvers
from swarmenv.arrays import Array, amax, namespace, pick, to_numpy
from swarmenv.core.game import Game
from swarmenv.core.options import AGENTS
from swarmenv.formation.floors import blind_defender, floors
from swarmenv.scenarios import FormationGame, MarkovGame, MarkovState
from swarmenv.sketch import Sketch, load_sketch
from swarmenv_audits.context import Context
from swarmenv_audits.experiments import endurance, moves
from swarmenv_audits.experiments.formation import has_saddle
from swarmenv_audits.experiments.sketch import compared
from swarmenv_audits.findings import Findings, Row, Table, mean_of, with_interval

PRESETS = ("paper", "varied")
OBS_MODES = ("raster", "options", "matchups", "state")


def run(context: Context) -> Findings:
    count = context.scale.headroom
    samples = [range(count), range(count, count + context.scale.population // 4)]
    formations = [row for p in PRESETS for n in (6, 32) for row in _formation(context, p, n, samples)]
    markovs = [_markov(context, preset, seeds) for preset in PRESETS for seeds in samples]
    games: dict[str, Any] = {
        "formation": (context.formation, _equilibrium_value),
        "markov": (context.markov, _chosen_value),
    }
    swaps = [row for p in PRESETS for name, how in games.items() for row in _swaps(context, name, p, *how)]
    # Floors and Endurance's scores take far more work for each scenario.
    few = range(min(max(context.scale.population // 256, 2), 256))
    tables = {
        "headroom_targets": Table(
            f"What preset varied was designed to reach, on {count:,} scenarios",
            _targets(_labels(context.formation()), formations, markovs, swaps),
        ),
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
        "headroom_sketch": Table(
            f"What a sketch changes, on {count:,} paired seeds",
            swaps,
            "Each row replaces one part of the synthetic sketch, its flat prior or its random bits, with that "
            "part of a dataset's. shift is the mean change of the value (Markov: of the chosen policy's V), and "
            "change is the mean of its size.",
        ),
    }
    return Findings(tables | endurance.tables(context, few))


def _labels(game: FormationGame) -> list[str]:
    return [label for role in AGENTS for label in moves.formation_labels(game, role)]


def _formation(context: Context, preset: str, n: int, samples: list[range]) -> list[Row]:
    game = context.formation(n, preset=preset)
    chunk, first = context.chunk(game.row_bytes), samples[0]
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


def _chosen_value(game: MarkovGame, seeds: range) -> Array:
    return _policy_values(game, game.scenarios(seeds))[1]


def _equilibrium_value(game: FormationGame, seeds: range) -> Array:
    return solvers.exact(game.matrix(game.scenarios(seeds))).value


def _paired(value: Callable[..., Array], game: Game, control: Game, seeds: range) -> dict[str, Array]:
    shift = value(game, seeds) - value(control, seeds)
    return {"shift": shift, "change": abs(shift)}


def _swaps(
    context: Context, kind: str, preset: str, open_one: Callable[..., Game], value: Callable[..., Array]
) -> list[Row]:
    def make(sketch: Sketch) -> Game:
        return open_one(preset=preset, sketch=sketch)

    flat, rows = load_sketch("synthetic"), []
    for name, sketch in compared(context.setup.sketch).items():
        parts = {"prior": Sketch(flat.bits, sketch.prior), "bits": Sketch(sketch.bits, flat.prior)}
        for part, swapped in parts.items() if sketch != flat else ():
            game, label = make(swapped), {"game": kind, "preset": preset, "part": part, "sketch": name}
            measure, seeds = partial(_paired, value, game, make(flat)), range(context.scale.headroom)
            totals = context.total(" ".join(label.values()), measure, seeds, context.chunk(game.row_bytes))
            rows.append(
                label | with_interval("shift", mean_of(totals["shift"])) | {"change": totals["change"].mean}
            )
    return rows


def _targets(labels: list[str], formations: list[Row], markovs: list[Row], swaps: list[Row]) -> list[Row]:
    formation, markov = (
        next(row for row in rows if row["preset"] == "varied") for rows in (formations, markovs)
    )
    targets = [
        ("6v6: share of mixed equilibria", formation["mixed"], 0.5),
        ("6v6: least equilibrium weight of a formation", min(formation[name] for name in labels), 0.08),
        ("6v6: exploitability of the best blind defender", formation["blind_exploitability"], 0.025),
        ("Markov: gain from choosing by scenario", markov["gain"], 0.03),
    ]
    for kind in ("formation", "markov"):
        row = next(r for r in swaps if (r["game"], r["preset"], r["part"]) == (kind, "varied", "prior"))
        label = f"{kind.title()}: size of the shift from the {row['sketch']} prior, against its 95% margin"
        targets.append((label, abs(row["shift"]), row["shift_high"] - row["shift"]))
    return [
        {"target": name, "measured": x, "at_least": least, "met": x >= least and x > 0}
        for name, x, least in targets
    ]
