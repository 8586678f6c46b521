"""`swarmenv data list` and `swarmenv data fetch`."""

import shlex
import signal
import sys
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from swarmenv.cli.output import JsonFlag, print_json, print_table
from swarmenv.progress import progress_bar

app = typer.Typer(no_args_is_help=True, help="List and download public datasets.")

Manifest = Annotated[Path | None, typer.Option(help="A manifest to use instead of the bundled one.")]


@app.command("list")
def list_datasets(manifest: Manifest = None, as_json: JsonFlag = False) -> None:
    """List the manifest's datasets."""
    from swarmenv.data.manifest import load_manifest

    datasets = load_manifest(manifest)
    if as_json:
        print_json([asdict(dataset) for dataset in datasets])
        return
    rows = [[d.name, "yes" if d.url else "reference only", d.title, d.homepage or ""] for d in datasets]
    print_table("Datasets", ["name", "download", "title", "home page"], rows)


@app.command()
def fetch(
    names: Annotated[list[str] | None, typer.Argument(help="From `data list`. Default: all.")] = None,
    cache: Annotated[
        Path | None, typer.Option(envvar="SWARMENV_CACHE", help="Default: your user cache folder.")
    ] = None,
    manifest: Manifest = None,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Accept the terms without being asked.")] = False,
    retries: Annotated[int, typer.Option(min=0, max=20, help="Further attempts after a failure.")] = 3,
    as_json: JsonFlag = False,
) -> None:
    """Show the datasets' terms, then download them into the cache."""
    import platformdirs

    from swarmenv.data.download import download
    from swarmenv.data.manifest import load_manifest, select

    datasets = select(load_manifest(manifest), names or [])
    folder = (cache or platformdirs.user_cache_path("swarmenv", appauthor=False)).expanduser()
    for dataset in datasets:
        check = dataset.sha256 or "none is known, so the contents cannot be verified"
        facts = {"credit": dataset.credit, "terms": dataset.terms, "from": dataset.url, "sha256": check}
        lines = [f"  {label + ':':8}{text}" for label, text in facts.items()]
        print(f"{dataset.name}: {dataset.title}", *lines, sep="\n", file=sys.stderr)
    if not yes and not all((folder / str(dataset.file)).is_file() for dataset in datasets):
        _ask(f"Accept these terms and download into {folder}?")

    # Leaving by an exception removes the partial file; a job scheduler's SIGTERM would not.
    previous = signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))
    try:
        with progress_bar() as bar:
            paths = {dataset.name: str(download(dataset, folder, retries, bar)) for dataset in datasets}
    finally:
        signal.signal(signal.SIGTERM, previous)
    if as_json:
        print_json(paths)
    else:
        print(*paths.values(), sep="\n")
        print(f"Next: swarmenv sketch build {shlex.join(paths.values())} -o data.sketch", file=sys.stderr)


def _ask(question: str) -> None:
    print(f"{question} [y/N] ", end="", file=sys.stderr, flush=True)
    answer = sys.stdin.readline()
    if not sys.stdin.isatty():
        print(file=sys.stderr)
    if answer.strip().lower() not in ("y", "yes"):
        raise ValueError("the terms were not accepted, so nothing was downloaded; --yes accepts them")
