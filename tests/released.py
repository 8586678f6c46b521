"""What a release fixes: its documented names, its manual's programs, its flags, its episodes and its pickles.

`python tests/released.py FOLDER` records them for the installed version. A recorded folder is never rewritten.
"""

import inspect
import json
import lzma
import pickle
import re
import sys
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from pkgutil import resolve_name

import gymnasium
import numpy as np
import pettingzoo
import typer

import swarmenv
from snippets import PAGES, ROOT, UNTESTED_TOOLS, blocks, text
from support import sized_variant
from swarmenv.batch.sb3 import VecEnv
from swarmenv.cli import build_app
from swarmenv.core.options import ENV_IDS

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
    found = {path: {flag: str(p.default) for p in command.params for flag in p.opts + p.secondary_opts}}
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


def advance(env):
    """Play on through a reset, in any API; gives the rewards."""
    rewards = []
    for _ in range(5):
        if isinstance(env, pettingzoo.AECEnv):
            if env.terminations[env.agent_selection]:
                env.reset()
            env.step(1)
            env.step(2)
            rewards.append(env.rewards["defender"])
        elif isinstance(env, pettingzoo.ParallelEnv):
            if not env.agents:
                env.reset()
            rewards.append(env.step({"defender": 1, "attacker": 2})[1]["defender"])
        elif isinstance(env, gymnasium.Env):
            _, reward, ended, *_ = env.step(1)
            rewards.append(reward)
            if ended:
                env.reset()
        elif hasattr(env, "possible_agents"):
            rewards += env.step({"defender": [1, 2], "attacker": [2, 3]})[1]["defender"].tolist()
        else:
            rewards += env.step(np.array([1, 2]))[1].tolist()
    return rewards


def leaning(observations):
    """A user's policy for Endurance, which pickled environments name."""
    weights = 1.0 + observations[:, :8]
    return weights / weights.sum(1, keepdims=True)


def environments():
    """An environment of each class, backend and kind of opponent, part of the way through an episode."""
    options = {"max_cycles": 3, "resolution": 16, "sketch": "uavswarm"}
    swarmenv.register_game("Recorded-v0", "Markov-v0", variant="server")
    mixture = swarmenv.Mixture(["paced", "ranked"], [0.7, 0.3])
    response = swarmenv.best_response("Endurance-v0", mixture, episodes=1, **options)
    made = {
        "parallel": swarmenv.formation_v0.parallel_env(**options),
        "aec": swarmenv.markov_v0.env(preset="varied", **options),
        "vector": gymnasium.make_vec("swarmenv/Markov-v0", 2, opponent="qre:9", **options),
        "batch": swarmenv.batch.make("FormationVaried-v0", 2, "cpu", **options),
        "torch": swarmenv.batch.make("MarkovVaried-v0", 2, "cpu", fused=False, **options),
        "endurance": swarmenv.endurance_v0.parallel_env(**options),
        "endurance batch": swarmenv.batch.make("Endurance-v0", 2, "cpu", obs_mode="both", **options),
        "endurance torch": swarmenv.batch.make("Endurance-v0", 2, "cpu", fused=False, **options),
        "endurance callable": gymnasium.make_vec(
            "swarmenv/Endurance-v0",
            2,
            opponent=import_module("released").leaning,
            obs_mode="state",
            **options,
        ),
        "variant": swarmenv.endurance_v0.parallel_env(variant=sized_variant(3, 5), **options),
        "registered": gymnasium.make("swarmenv/Recorded-v0", opponent="mw:30", **options),
        "mixture": gymnasium.make("swarmenv/Endurance-v0", opponent=mixture, obs_mode="payoffs", **options),
        "response": gymnasium.make("swarmenv/Endurance-v0", opponent=response, **options),
        "matchups": swarmenv.formation_v0.parallel_env(preset="varied", obs_mode="matchups", **options),
        "clock": swarmenv.markov_v0.parallel_env(clock=True, obs_mode="both", **options),
        "fitted": gymnasium.make("swarmenv/Markov-v0", opponent="minimax", max_cycles=6),
    }
    for env_id, opponents in {
        "FormationVaried-v0": ("uniform", "nash", "mw", "best-response"),
        "Markov-v0": ("lookahead", "minimax", "best-response"),
        "Endurance-v0": ("line-full", "myopic", "paced", "ranked", "minimax", "best-response"),
    }.items():
        for name in opponents:
            made[f"{env_id} {name}"] = gymnasium.make(f"swarmenv/{env_id}", opponent=name, **options)
    for name in ("uniform", "screen", "tuned-screen"):
        screen = {"role": "attacker", "opponent": name, "defender_action": "screen"}
        made[f"screen {name}"] = gymnasium.make("swarmenv/Formation-v0", **screen, **options)
    for env in made.values():
        env.reset(seed=5)
    made["batch"].reset(options={"sketch": "visdrone", "reset_mask": np.array([True, False])})
    made["sb3"] = VecEnv("Markov-v0", 2, **options)
    made["sb3"].seed(5)
    made["sb3"].reset()
    for env in made.values():
        advance(env)
    return made


def record(folder):
    folder.mkdir(parents=True, exist_ok=True)
    made = environments()
    (folder / "environments.pickle.xz").write_bytes(lzma.compress(pickle.dumps(made)))
    rewards = {name: advance(env) for name, env in made.items()}
    for name, table in {"documented": documented(), "flags": flags(), "rewards": rewards}.items():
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
