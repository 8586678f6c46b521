"""Running the code blocks of a page of the manual, as a reader would type them."""

import re
import shlex
from importlib.util import find_spec
from pathlib import Path

import typer

from swarmenv.cli import build_app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(python|bash)\n(.*?)^```", re.S | re.M)
SMALL = {
    "evaluate": "--episodes 2 --solved 1",
    "crossplay": "--episodes 2",
    "watch": "--episodes 1 --scale 0.25 --out watched.png",
    "variant check": "--episodes 2",
    "train": "--steps 4096",
    "leaderboard": "--episodes 2",
    "audit": "--scale quick",
}
"""What is added to a command so that it ends soon and opens no window."""
PARSED_ONLY = ("play", "data fetch", "bench", "doctor")
"""These need a window or the network, or have slow tests of their own."""
UNTESTED_TOOLS = ("ray", "agilerl", "benchmarl")
"""The development environment lacks these. Their snippets run where they are installed."""


def text(page):
    return page.read_text(encoding="utf-8")


def blocks(page):
    """The language and the code of each block."""
    return BLOCK.findall(text(page))


def parse(words):
    """Raise unless the program has that command and those flags."""
    command = typer.main.get_command(build_app(words[0]))
    while hasattr(command, "commands"):
        command, words = command.commands[words[0]], words[1:]
    command.make_context(command.name, words)


def run_commands(block, cli):
    for line in block.replace("\\\n", " ").splitlines():
        if line.startswith("swarmenv "):
            words = shlex.split(re.split(r" [|>] ", line)[0], comments=True)[1:]
            typed = " ".join(words)
            parse(words)
            if not typed.startswith(PARSED_ONLY) and not re.search("--device (cuda|mps)", typed):
                extra = [
                    word for name, more in SMALL.items() if typed.startswith(name) for word in more.split()
                ]
                status, _, error = cli(*words, *extra)
                assert status == 0, f"{line}\n{error}"


def run_page(page, cli):
    """Run the blocks in order, in the current folder."""
    names = {"__name__": "__main__"}
    for language, block in blocks(page):
        imported = re.findall(r"^(?:from|import) ([\w.]+)", block, re.M)
        if language == "bash":
            run_commands(block, cli)
        elif all(
            find_spec(tool) for tool in UNTESTED_TOOLS if any(tool in name.split(".") for name in imported)
        ):
            exec(re.sub(r"(?m)^UPDATES = \d+", "UPDATES = 2", block), names)
