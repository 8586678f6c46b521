"""`swarmenv sketch build` and `swarmenv sketch info`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from swarmenv.cli.output import JsonFlag, print_json, print_table
from swarmenv.outputs import check_output
from swarmenv.progress import progress_bar

if TYPE_CHECKING:
    from swarmenv.sketch import Sketch

app = typer.Typer(no_args_is_help=True, help="Build a sketch from annotations, or describe one.")
_CLASSES_SHOWN = 12


@app.command()
def build(
    paths: Annotated[list[str], typer.Argument(help="Annotation files, folders and zip archives.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The sketch file to write.")],
    format: Annotated[
        str | None,
        typer.Option(
            help="visdrone, visdrone-mot, mot, coco, voc, yolo, cvat, dota or table. Default: detect it."
        ),
    ] = None,
    family: Annotated[
        str | None, typer.Option(help="visdrone, uavswarm, generic or your own name. Default: by format.")
    ] = None,
    image_sizes: Annotated[
        Path | None, typer.Option(metavar="CSV", help="Rows of stem,width,height.")
    ] = None,
    image_size: Annotated[
        str | None, typer.Option(metavar="WxH", help="The size of every image that has no other.")
    ] = None,
    skip_bad: Annotated[
        bool, typer.Option("--skip-bad", help="Count malformed rows and files, and go on.")
    ] = False,
    as_json: JsonFlag = False,
    columns: Annotated[
        str | None,
        typer.Option(
            metavar="NAMES", help="The columns of text tables, such as class,score,cx,cy,width,height."
        ),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Build it although the boxes look misread.")] = False,
) -> None:
    """Build a sketch, and say what was found, used and skipped."""
    from swarmenv.annotations.report import Report
    from swarmenv.sketch.build import build_with_report

    # An earlier sketch inside an input folder is no input. The folder's other files are of another kind.
    check_output(output, "sketch", [image_sizes, *(path for path in paths if not Path(path).is_dir())])
    report = Report(skip_bad, force)
    options = {"format": format, "family": family, "image_sizes": image_sizes, "image_size": image_size}
    with progress_bar() as bar:
        sketch = build_with_report(paths, report, bar.track, columns=columns, **options)
    sketch.save(output)
    _warn(report.warnings)
    if as_json:
        print_json({"output": str(output), **sketch.info(), **report.summary()})
        return
    _print_sources("Used", sketch)
    _print_report(report.summary())
    _print_figures(f"Wrote {output}", sketch)


@app.command()
def info(
    sketch: Annotated[
        str, typer.Argument(help="default, visdrone, uavswarm, synthetic, or a file.")
    ] = "default",
    as_json: JsonFlag = False,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw the spatial prior and the capabilities: .pdf, .svg or .png."),
    ] = None,
) -> None:
    """Describe a sketch: its digest, counts, sources and parameters."""
    from swarmenv.sketch import load_sketch
    from swarmenv.sketch.advice import fill_warnings

    loaded = load_sketch(sketch)
    if plot:
        from swarmenv.names import printable
        from swarmenv.sketch.plot import save_plot

        save_plot(loaded, printable(Path(sketch).name), plot)
    _warn(fill_warnings(loaded))
    if as_json:
        print_json(loaded.info())
        return
    _print_figures(sketch, loaded)
    if loaded.sources:
        _print_sources("Sources", loaded)
    print(_printable("Parameters: " + ", ".join(f"{name} {n}" for name, n in loaded.parameters.items())))


def _warn(warnings: list[str]) -> None:
    for warning in warnings:
        print(f"warning: {_printable(warning)}", file=sys.stderr)


def _printable(text: str) -> str:
    """Names come from files: escape their control characters."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def _print_sources(title: str, sketch: "Sketch") -> None:
    rows = [
        [*map(_printable, (s.name, s.format, s.family)), f"{s.files:,}", f"{s.images:,}", f"{s.records:,}"]
        for s in sketch.sources
    ]
    print_table(title, ["input", "format", "family", "files", "images", "boxes"], rows)


def _print_report(summary: dict[str, Any]) -> None:
    if skipped := summary["skipped"]:
        rows = [[s["reason"], s["unit"], f"{s['count']:,}", _printable(s["example"])] for s in skipped]
        print_table("Skipped", ["why", "what", "count", "first in"], rows)
    classes = [f"{name} {count:,}" for name, count in summary["classes"].items()]
    if len(classes) > _CLASSES_SHOWN:
        classes[_CLASSES_SHOWN:] = [f"and {len(classes) - _CLASSES_SHOWN:,} more"]
    sizes = [f"{origin} {count:,}" for origin, count in summary["image_sizes"].items()]
    for line in (
        f"Files found: {summary['files_found']:,}. Boxes clipped at the border: {summary['clipped']:,}.",
        f"Image sizes from: {', '.join(sizes)}." if sizes else "No image size was needed.",
        f"Classes: {', '.join(classes)}.",
        *summary["notes"],
        "",
    ):
        print(_printable(line))


def _print_figures(title: str, sketch: "Sketch") -> None:
    counts = [f"{n:,}" for n in (sketch.records, sketch.images, sketch.tokens, sketch.distinct_tokens)]
    header = ["records", "images", "tokens", "distinct tokens", "fill"]
    print_table(_printable(title), header, [[*counts, f"{sketch.fill:.2%}"]], f"digest {sketch.digest}")
