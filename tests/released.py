"""What a release fixes: its documented names, its manual's programs, its flags, its episodes and its pickles.

`python tests/released.py FOLDER` records them for the installed version. A recorded folder is never rewritten.
"""

import inspect
import json
import re
import sys
from importlib.util import find_spec
from pathlib import Path
from pkgutil import resolve_name

import numpy as np
import pettingzoo
import typer

import pickled
from pickled import leaning  # noqa: F401  (The first recordings name it here.)
from snippets import PAGES, ROOT, UNTESTED_TOOLS, blocks, text
from swarmenv.cli import build_app
from swarmenv.core.catalog import ENV_IDS

DIRECTIVE = re.compile(r"^\.\. (auto\w+|data):: ([\w.]+)(\(\))?\n(?:   :members:(.*(?:\n {4,}.*)*))?", re.M)


def parameters(function):
    """A callable's parameters, as "name", "name=default", "*" and "**"."""
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None
    listed = []
    for p in found:
        if p.kind in (p.KEYWORD_ONLY, p.VAR_POSITIONAL) and "*" not in listed:
            listed.append("*")
        if p.kind == p.VAR_KEYWORD:
            listed.append("**")
        elif p.kind != p.VAR_POSITIONAL:
            listed.append(p.name if p.default is p.empty else f"{p.name}={p.default!r}")
    return listed


def lookup(name):
    """The object at a dotted path. A field that only instances have gives None."""
    try:
        return resolve_name(name)
    except AttributeError:
        owner, _, field = name.rpartition(".")
        for kind in getattr(resolve_name(owner), "__mro__", ()):
            ours = kind.__module__.startswith("swarmenv")
            if ours and (
                field in inspect.get_annotations(kind)
                or re.search(rf"self\.{field}\b", inspect.getsource(kind))
            ):
                return None
        raise


def reference():
    """Each name that the reference shows, and whether it shows how that is called."""
    shown = {}
    for page in sorted(ROOT.glob("docs/reference/*.rst")):
        for found in DIRECTIVE.finditer(text(page)):
            kind, name, opaque, members = found.groups()
            if kind != "automodule":
                shown[name] = kind != "data" and not opaque
            if members is not None:
                listed = members.replace(",", " ").split() or inspect.get_annotations(lookup(name))
                shown |= {f"{name}.{member}": True for member in listed}
    return shown


def available(name):
    return all(find_spec(tool) for tool in UNTESTED_TOOLS if tool in name.split("."))


def documented():
    """The reference's names, with their parameters."""
    found = {name: (lookup(name), called) for name, called in reference().items() if available(name)}
    return {name: parameters(x) if called and callable(x) else None for name, (x, called) in found.items()}


def programs():
    """The code of each page of the manual, and the example of a game, in the form of a page."""
    found = {page.name: blocks(page) for page in PAGES}
    found["own_game.md"] = [("python", text(ROOT / "examples" / "own_game.py"))]
    return {
        name: "\n".join(f"```{kind}\n{code}```\n" for kind, code in its) for name, its in found.items() if its
    }


def flags(command=None, path="swarmenv"):
    """Each command's flags and arguments, with their defaults."""
    command = command or typer.main.get_command(build_app())
    defaults = [(p, p.default[0] if isinstance(p.default, list) else p.default) for p in command.params]
    found = {path: {flag: str(default) for p, default in defaults for flag in p.opts + p.secondary_opts}}
    for name, inner in getattr(command, "commands", {}).items():
        found |= flags(inner, f"{path} {name}")
    return found


def playthrough(env_id):
    """Episode 1 of seed 17 as text: the moves, the rewards, the infos, the state, and the image in blocks."""
    env = pettingzoo.make("parallel", f"swarmenv/{env_id}", obs_mode="both")
    env.reset(seed=17)
    seen, _ = env.reset()

    def numbers(values, digits=6):
        flat = [f"{value:.{digits}f}" for value in np.ravel(values)]
        return "\n    ".join(" ".join(flat[start : start + 12]) for start in range(0, len(flat), 12))

    def shown(seen, before=None):
        state, image = seen["defender"]["state"], seen["defender"]["raster"]
        blocks = image.reshape(2, 32, 2, 32, -1).mean((1, 3)).transpose(2, 0, 1)
        lines = [f"  image, the mean of each channel's quarters:\n    {numbers(blocks, 2)}"]
        if before is None:
            return [f"  state:\n    {numbers(state)}", *lines]
        changed = np.flatnonzero(abs(state - before["defender"]["state"]) > 0)
        part = slice(changed.min(), changed.max() + 1) if len(changed) else slice(0, 0)
        return [f"  state[{part.start}:{part.stop}]:\n    {numbers(state[part])}", *lines]

    lines = [f"{env_id}, seed 17, episode 1", *shown(seen), f"  matrix:\n    {numbers(env.payoff_matrix())}"]
    played = 0
    while env.agents:
        counts = [env.action_space(agent).n for agent in env.agents]
        moves = {"defender": (5 * played + 1) % counts[0], "attacker": (played * played + 2) % counts[1]}
        before, (seen, reward, ended, cut, info) = seen, env.step(moves)
        played += 1
        lines.append(f"round {played}: " + " against ".join(env.game.moves[a][m] for a, m in moves.items()))
        lines.append(f"  rewards {numbers(list(reward.values()), 9)}, terminated {ended}, truncated {cut}")
        lines += [f"  {name} {value:.9f}" for name, value in info["defender"].items()] + shown(seen, before)
    return "\n".join(lines) + "\n"


def record(folder):
    folder.mkdir(parents=True, exist_ok=True)
    pickled.record(folder / "pickles.xz", pickled.environments() | pickled.further())
    for name, table in {"documented": documented(), "flags": flags()}.items():
        rows = ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in table.items())
        (folder / f"{name}.json").write_text(f"{{\n{rows}\n}}\n")
    (folder / "manual").mkdir()
    for name, code in programs().items():
        (folder / "manual" / name).write_text(code, encoding="utf-8")
    for env_id in ENV_IDS:
        if not any(folder.parent.glob(f"*/{env_id}.txt")):
            (folder / f"{env_id}.txt").write_text(playthrough(env_id))


if __name__ == "__main__":
    record(Path(sys.argv[1]))
