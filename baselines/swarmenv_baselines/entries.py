"""Who enters a leaderboard: folders of runs, pooled over their seeds, and users' own policies."""

import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from swarmenv import policies
from swarmenv_baselines import checkpoint, curves, pretrained, seeds, settings
from swarmenv_baselines.boards import Board, Entry
from swarmenv_baselines.policy import Policy

_UNCOMPARED = ("seed", "score_every", "keep", "options", "steps")


def provenance(policy: Policy) -> dict[str, str]:
    """All that a trained policy depends on but its seed, as text by name. Only runs that agree in it are pooled."""
    record = policy.description["training"]
    given = settings.recorded(record["settings"]) if "settings" in record else {}
    found = {name: x for name, x in given.items() if name not in _UNCOMPARED}
    found |= {"env_id": policy.env_id, **policy.env_options, **record.get("inputs", {})}
    found |= {name: x for name, x in given.get("options", {}).items() if name not in found}
    found |= {"steps": record.get("steps"), "swarmenv": record.get("versions", {}).get("swarmenv")}
    if given.get("steps", 0) > (found["steps"] or 0):  # Its learning rate has not yet fallen to zero.
        found["stopped short of"] = given["steps"]
    return {name: x if isinstance(x, str) else json.dumps(x) for name, x in found.items()}


def trained(folders: Sequence[Path]) -> list[Entry]:
    """The policies in folders of runs. Where one name has runs that cannot be pooled, a row says what sets it apart."""
    named: dict[str, list[tuple[dict[str, str], dict[Any, tuple[Policy, Path]]]]] = {}
    for folder in dict.fromkeys(folders):
        if not (catalogue := pretrained.catalogue(folder)):
            raise ValueError(f"{folder} holds no runs; give the folder that swarmenv train had as --out")
        for name, paths in catalogue.items():
            for number, path in sorted(paths.items()):
                policy, groups = checkpoint.load(path, name), named.setdefault(name, [])
                origin = provenance(policy)
                seed = policy.description["training"].get("settings", {}).get("seed", number)
                members = next((runs for same, runs in groups if same == origin), {})
                if seed in members:  # A copy of a run is not another seed.
                    origin, members = origin | {"copy in": str(path.parent)}, {}
                if not members:
                    groups.append((origin, members))
                members[seed] = policy, path
    entries = []
    for name, groups in named.items():
        for origin, members in groups:
            apart = ", ".join(
                f"{key} {x if key == 'copy in' else x[:20]}"
                for key, x in origin.items()
                if any(other.get(key) != x for other, _ in groups)
            )
            found = [curves.read(path.with_name("curve.csv"), one.role) for one, path in members.values()]
            label = f"{name} ({apart})" if apart else name
            entries.append(Entry(label, "learned", [one for one, _ in members.values()], curves=found))
    return entries


def learned(board: Board, entries: Sequence[Entry]) -> tuple[list[Entry], dict[str, str]]:
    """Those of `trained` that can play a board, and why the others that were made for its game cannot."""
    game, playing, refusals = board.game(), [], {}
    for entry in entries:
        first = entry.policies[0]
        seat = first.role, first.env_options.get("defender_action", "formation")
        if seat != (board.role, board.defender_action) or not first.is_made_for(game):
            continue
        try:
            policies.Player(first, board.role, game)
        except ValueError as error:
            refusals[entry.name] = str(error)
        else:
            playing.append(entry)
    return playing, refusals


def entrants(
    names: Sequence[str], boards: Sequence[Board], role: str | None, view: Mapping[str, Any]
) -> dict[Board, list[Entry]]:
    """Users' policies, each on those of `boards` where it survives a trial on a few validation scenarios."""
    found: dict[Board, list[Entry]] = {board: [] for board in boards}
    for name in dict.fromkeys(names):
        members = _seeds(name)
        side, refusals = getattr(members[0], "role", role or "defender"), {}
        tried = [board for board in boards if board.role == side]
        for board in tried:
            try:
                for policy in members:
                    board.evaluate(policy, seeds.VALIDATION[:5], solved=0, **view)
            except ValueError as error:
                refusals[board] = str(error)
            except Exception as error:  # Code written for one game or view may fail in any way in another.
                shape = board.game(**view).observation_space().shape
                refusals[board] = (
                    f"{error!r}, on observations of shape {shape}; --obs-mode and --resolution choose others"
                )
            else:
                found[board].append(Entry(name, "yours", members, view))
        if len(refusals) == len(tried):
            plain = [board for board in tried if board == Board(board.env_id, side, variant=board.variant)]
            reasons = [f"in {board.env_id}, {refusals[board]}" for board in plain]
            detail = (
                "; ".join(reasons[:1] if isinstance(members[0], str) else reasons) or f"it plays the {side}"
            )
            raise ValueError(f"{name} fits none of the chosen boards: {detail}")
    return found


def _seeds(name: str) -> list[Any]:
    """The policies that one `--policy` names: several joined by commas, or a list in a module."""
    parts = [name] if os.path.exists(name) else dict.fromkeys(map(str.strip, name.split(",")))
    loaded = [policies.load(part) for part in parts if part]
    members = [policies.load(x) for one in loaded for x in (one if isinstance(one, list | tuple) else [one])]
    if not members:
        raise ValueError(f"--policy {name!r} names no policy")
    origins = [provenance(one).items() for one in members if isinstance(one, Policy)]
    if differing := sorted({key for other in origins[1:] for key, _ in other ^ origins[0]}):
        raise ValueError(f"{name} are not seeds of one run: they differ in {', '.join(differing)}")
    return members
