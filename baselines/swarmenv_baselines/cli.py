"""`swarmenv train` and `swarmenv leaderboard`."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from swarmenv.checks import check_choice, check_int
from swarmenv.cli.options import takes_options
from swarmenv.cli.output import DeviceOption, JsonFlag, print_json, print_table
from swarmenv.extras import require
from swarmenv.outputs import check_output
from swarmenv.progress import progress_bar
from swarmenv_baselines import pretrained, settings
from swarmenv_baselines.recipes import RECIPES, Recipe
from swarmenv_baselines.seeds import MAX_TRAINING_SEED, TEST

if TYPE_CHECKING:
    from swarmenv_baselines.training import Run


@takes_options("sketch", "variant", "n_defenders", "n_attackers", "obs_mode", "resolution", "max_cycles")
def train(
    options: dict[str, Any],
    recipes: Annotated[
        list[str] | None, typer.Argument(help="Recipes to train, or all. With none, they are listed.")
    ] = None,
    seed: Annotated[
        list[int] | None, typer.Option(help=f"From 0 to {MAX_TRAINING_SEED}; repeatable. Default: 0.")
    ] = None,
    out: Annotated[Path, typer.Option(help="A run goes into OUT/RECIPE/seed-N.")] = Path("runs"),
    steps: Annotated[int | None, typer.Option(help="Default: the recipe's.")] = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Continue the runs that OUT already holds.")
    ] = False,
    opponent: Annotated[
        str | None, typer.Option(help="The attacker in a ppo recipe. Default: uniform.")
    ] = None,
    threads: Annotated[int, typer.Option(help="Torch's CPU threads.")] = 1,
    device: DeviceOption = "cpu",
    as_json: JsonFlag = False,
    env: Annotated[
        str | None, typer.Option(help="Another game than the recipe's: an ID, or module:ID for your own.")
    ] = None,
    assignments: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="NAME=VALUE", help="Change a setting of the learner; repeatable."),
    ] = None,
) -> None:
    """Train baselines: PPO, self-play, descent, MMD or Nash-DQN. Writes policies and learning curves."""
    if not recipes:
        return _list_recipes(as_json)
    names = [check_choice("recipe", name, [*RECIPES, "all"]) for name in recipes]
    changes = [*(assignments or []), *([] if steps is None else [f"steps={steps}"])]
    chosen = {name: _changed(name, env, opponent, options) for name in (RECIPES if "all" in names else names)}
    run_seeds = [check_int("seed", one, 0, MAX_TRAINING_SEED) for one in dict.fromkeys(seed or [0])]
    require("train", "swarmenv train")
    import torch

    from swarmenv_baselines import training

    torch.set_num_threads(check_int("threads", threads, 1, 1024))
    folders = {(name, one): out / name / f"seed-{one}" for name in chosen for one in run_seeds}
    started = {folder for folder in folders.values() if (folder / training.STATE_FILE).exists()}
    plans, results = [], []
    for (name, one), folder in folders.items():
        # A command of several runs may have been stopped before it reached the later ones.
        resuming = resume and (folder in started or not started)
        training.check_folder(folder, resuming)
        recipe = training.as_started(chosen[name], folder) if resuming else chosen[name]
        plans.append((settings.changed(recipe, changes), one, folder, device, resuming))
    for (name, _), plan in zip(folders, plans, strict=True):
        run = training.Run(*plan)
        if resume and not run.curve:
            print(f"{run.folder} holds no run yet, so it starts from the beginning", file=sys.stderr)
        _follow(run, name)
        run.draw()
        results += [{"policy": str(run.folder / f"{point['role']}.json"), **point} for point in run.latest]
    if as_json:
        return print_json(results)
    rows = [
        [
            r["policy"],
            f"{r['steps']:,}",
            f"{r['cpu_seconds']:.0f}",
            _score(r["value"]),
            _score(r["exploitability"]),
        ]
        for r in results
    ]
    print_table(
        "Scores on the validation seeds", ["policy", "steps", "CPU s", "value", "exploitability"], rows
    )


def _changed(name: str, env: str | None, opponent: str | None, options: dict[str, Any]) -> Recipe:
    recipe = RECIPES[name]
    if opponent is not None and len(recipe.roles) > 1:
        raise ValueError(f"{name} trains both sides, so it takes no --opponent; the ppo recipes do")
    return replace(
        recipe,
        env_id=env or recipe.env_id,
        opponent=recipe.opponent if opponent is None else opponent,
        options=recipe.options | options,
    )


def _follow(run: "Run", name: str) -> None:
    """Train with a progress bar or, where there is no terminal, with a line for each point of the curve."""
    label = f"{name}, seed {run.seed}"
    with progress_bar() as bar:
        task = bar.add_task(label, total=run.total, completed=run.updates)

        def report() -> None:
            text = f"{label}: {run.steps:,} steps, {run.aim} {run.latest[0][run.aim]:.4f}"
            bar.update(task, description=text)
            if bar.disable:
                print(text, file=sys.stderr)

        try:
            run.train(lambda: bar.advance(task), report)
        except KeyboardInterrupt:
            print("stopped; the same command with --resume continues from the last stage", file=sys.stderr)
            raise


def _list_recipes(as_json: bool) -> None:
    rows = [
        {
            "recipe": name,
            "env_id": r.env_id,
            "obs_mode": r.options["obs_mode"],
            "method": r.method,
            "steps": r.steps,
            **(
                {"settings": {name: getattr(r, name) for name in settings.NAMES[r.method]}} if as_json else {}
            ),
        }
        for name, r in RECIPES.items()
    ]
    if as_json:
        return print_json(rows)
    cells = [[f"{x:,}" if isinstance(x, int) else str(x) for x in row.values()] for row in rows]
    print_table(
        "Recipes", list(rows[0]), cells, "Train one with: swarmenv train RECIPE. --json lists their settings."
    )


def _score(value: float | None) -> str:
    return "-" if value is None else f"{value:.4f}"


@takes_options("variant", "obs_mode", "resolution")
def leaderboard(
    options: dict[str, Any],
    envs: Annotated[
        list[str] | None, typer.Argument(help="Environment IDs, or module:ID. Default: the built-in ones.")
    ] = None,
    policy: Annotated[
        list[str] | None,
        typer.Option(
            help="Add your checkpoint or module:callable, and show the boards it can enter; repeatable. "
            "Its training seeds, joined by commas, make one row."
        ),
    ] = None,
    role: Annotated[
        str | None, typer.Option(help="defender or attacker. Default: both; your callable defends.")
    ] = None,
    episodes: Annotated[int, typer.Option(help="Use only this many of the test seeds.")] = len(TEST),
    runs: Annotated[
        list[Path] | None,
        typer.Option(help="Score this output of swarmenv train, not the pretrained policies; repeatable."),
    ] = None,
    out: Annotated[
        Path, typer.Option(help="The folder for the results. An earlier leaderboard there is replaced.")
    ] = Path("runs/leaderboard"),
    as_json: JsonFlag = False,
) -> None:
    """Score every scripted and learned baseline, and your own policy, on test seeds that training never draws.

    --obs-mode and --resolution are the view of your own policy.
    """
    require("train", "swarmenv leaderboard")
    from swarmenv_baselines import leaderboard as scoring

    variant, view = options.pop("variant", None), options
    if view and not policy:
        raise ValueError("--obs-mode and --resolution say what your own policy sees, so they need --policy")
    if out.exists() and not out.is_dir():
        raise ValueError(f"--out must be a folder, and {out} is a file")
    for name in ("leaderboard.json", "leaderboard.md", *scoring.CURVE_FILES):
        check_output(out / name, inputs=[variant, *(policy or ())])
    with progress_bar() as bar:
        task = bar.add_task("scoring", total=None)
        result, panels = scoring.run(
            envs or (),
            role,
            policy or (),
            episodes,
            runs or [pretrained.FOLDER],
            lambda n, of: bar.update(task, completed=n, total=of),
            variant,
            view,
        )
    scoring.write(result, panels, out)
    if as_json:
        return print_json(result)
    for table in scoring.tables(result):
        print_table(*table)
    print(f"{scoring.summary(result)}\nWritten to {out}.")
