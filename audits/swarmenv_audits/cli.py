"""`swarmenv audit`."""

import sys
import textwrap
from pathlib import Path
from typing import Annotated, Any

import typer

from swarmenv.batch.memory import parse
from swarmenv.checks import check_choice, check_int
from swarmenv.cli.options import takes_options
from swarmenv.cli.output import DeviceOption, JsonFlag, MemoryOption, print_json, print_table
from swarmenv.extras import require
from swarmenv.sketch import load_sketch
from swarmenv.variants import load_variant
from swarmenv_audits import display, plain_words
from swarmenv_audits.scales import NAMES, PAPER, SCALES, Study

_WIDTH = 110


@takes_options("sketch", "variant")
def audit(
    options: dict[str, Any],
    names: Annotated[
        list[str] | None, typer.Argument(help=f"Any of {', '.join(NAMES)}. Default: all.")
    ] = None,
    scale: Annotated[
        str,
        typer.Option(help="quick (seconds), local (the paper's local sizes) or server (its remote sizes)."),
    ] = "local",
    device: DeviceOption = "cpu",
    out: Annotated[Path, typer.Option(help="The report's folder.")] = Path("report"),
    keep: Annotated[
        bool, typer.Option(help="Add to the report in --out. With --no-keep, all its audits are replaced.")
    ] = True,
    as_json: JsonFlag = False,
    every_claim: Annotated[
        bool,
        typer.Option("--all", help="Print every claim and check, not only the paper's headline results."),
    ] = False,
    with_baselines: Annotated[
        bool, typer.Option("--baselines", help="Also print the scripted defenders' scores.")
    ] = False,
    memory: MemoryOption = None,
    swarm_size: Annotated[
        list[int] | None,
        typer.Option(
            help="Agents a side; repeat it for several. The audits scale and readout play each, and the others the "
            "nearest to the paper's. Default: 6, 8, 16 and 32."
        ),
    ] = None,
    max_cycles: Annotated[
        list[int] | None,
        typer.Option(help="The Markov game's rounds, up to 1024. Default: the paper's 24 and 32."),
    ] = None,
    resolution: Annotated[
        list[int] | None,
        typer.Option(help="A raster's side in the audit field; repeat it for several. Default: 32 to 128."),
    ] = None,
    seed: Annotated[
        int | None,
        typer.Option(help="Draw all samples afresh, and show this seed's scenario in place of 17."),
    ] = None,
) -> None:
    """Rerun the paper's experiments and judge each of its figures. Resumes if stopped; runs under torchrun too."""
    chosen = [check_choice("audit", name, NAMES) for name in names or NAMES]
    sizes = SCALES[check_choice("scale", scale, SCALES)]
    if as_json and with_baselines:
        raise ValueError("--baselines prints a table; for its JSON, run swarmenv evaluate --json")
    if len(set(max_cycles or ())) > 1:
        raise ValueError("an audit takes one --max-cycles; swarmenv evaluate sweeps over several")
    study = Study(
        _ascending("--swarm-size", swarm_size, 1, 1024) or PAPER.swarms,
        _ascending("--max-cycles", max_cycles, 1, 1024) or PAPER.rounds,
        _ascending("--resolution", resolution, 16, 512) or PAPER.resolutions,
        None if seed is None else check_int("--seed", seed, 0, 10**9),
    )
    require("audit", "swarmenv audit")
    from swarmenv_audits import baselines, runner
    from swarmenv_audits.context import Setup

    sketch = load_sketch(options.get("sketch", "default"))
    variant = load_variant(options["variant"]) if "variant" in options else None
    budget = None if memory is None else parse(memory)
    setup = Setup(sizes, sketch, device, budget=budget, variant=variant, study=study)
    try:
        results = runner.run(chosen, setup, out, keep)
    except KeyboardInterrupt:
        print("stopped; run the same command to resume", file=sys.stderr)
        raise typer.Exit(130) from None
    if results is not None and as_json:
        print_json(results)
    elif results is not None:
        _print_paper(results, every_claim)
        if with_baselines:
            print_table(*baselines.table(setup))
        _print_rest(results, out, every_claim)


def _ascending(flag: str, values: list[int] | None, low: int, high: int) -> tuple[int, ...]:
    return tuple(sorted({check_int(flag, value, low, high) for value in values or ()}))


def _print_paper(results: dict[str, Any], every_claim: bool) -> None:
    if not results["claims"]:
        return
    caveat = textwrap.fill(plain_words.caveat(results), _WIDTH)
    print_table(f"The paper against this run ({display.about(results)})", *display.headlines(results), caveat)
    print(plain_words.TITLE)
    for paragraph in plain_words.shortfalls(results):
        print(textwrap.fill(paragraph, _WIDTH, initial_indent="- ", subsequent_indent="  "))
    print()
    if every_claim:
        print_table("Every claim", *display.comparison(results))
        print_table("Verdicts", *display.counts(results))


def _print_rest(results: dict[str, Any], out: Path, every_claim: bool) -> None:
    checks = display.checks(results)
    if checks and every_claim:
        print_table("The paper's bounds", *display.cells({"rows": checks}))
    for name, audit in results["audits"].items():
        tables = list(audit["tables"].values())
        whole = name == "headroom" and (every_claim or not results["claims"])
        # The claims say little of a user's own study, so each audit's main table is shown.
        for table in tables if whole else tables[:1] if display.study(results) else ():
            print_table(table["title"], *display.cells(table))
    for sentence in display.inherited(results):
        print(sentence)
    if results["claims"]:
        hint = "" if results["scale"] == "server" else " The published counts need --scale server."
        print(textwrap.fill(plain_words.totals(results) + hint, _WIDTH))
    held = f"{sum(row['holds'] for row in checks)} of {len(checks)} checks of the paper's bounds hold. "
    if not every_claim:
        print(f"{held if checks else ''}--all prints every claim.")
    print(f"Report, with the reasons and every table: {out / 'report.html'}")
