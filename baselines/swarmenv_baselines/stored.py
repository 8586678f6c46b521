"""The header of every stored file, and safetensors files. Nothing here unpickles."""

import json
from pathlib import Path
from typing import Any

from swarmenv.core.options import Options
from swarmenv.outputs import write_output

VERSIONS = {"policy": 2, "run": 3, "leaderboard": 3}
"""Version 2 added digests of what a run read, and a policy's moves. In version 3, a run records more settings and
its CPU time, and a leaderboard has no targets."""


def header(kind: str) -> dict[str, Any]:
    """The fields that open a stored policy, run or leaderboard."""
    return {"format": f"swarmenv-{kind}", "version": VERSIONS[kind]}


def variant_digest(options: Options) -> str | None:
    """What a stored file records of a game's variant."""
    return None if options.variant is None else options.variant.digest


def write_json(path: Path, data: dict[str, Any]) -> None:
    """Write strict JSON, atomically."""
    write_output(path, json.dumps(data, indent=2, allow_nan=False) + "\n")


def parse(text: str | bytes, kind: str, path: Path) -> dict[str, Any]:
    """The JSON object in `text`, if it is of that kind and of a known version."""
    try:
        data = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is not a swarmenv {kind}: it holds no valid JSON ({error})") from None
    return checked(data, kind, path)


def checked(data: Any, kind: str, path: Path) -> dict[str, Any]:
    """`data`, if it has the header of that kind and of a known version."""
    expected = header(kind)["format"]
    if not isinstance(data, dict) or data.get("format") != expected:
        raise ValueError(f'{path} is not a swarmenv {kind}: it lacks "format": "{expected}"')
    version = data.get("version")
    if type(version) is not int or version < 1:
        raise ValueError(f"{path} has no valid format version: {version!r}")
    if version > (newest := VERSIONS[kind]):
        raise ValueError(
            f"{path} has format version {version}, and this swarmenv reads up to {newest}; upgrade swarmenv"
        )
    return data


def read_tensors(path: Path) -> tuple[dict[str, Any], dict[str, str]]:
    """The tensors and the metadata of a safetensors file."""
    from safetensors import SafetensorError, safe_open

    try:
        with safe_open(path, "pt") as file:
            tensors = {name: file.get_tensor(name).clone() for name in file.keys()}  # noqa: SIM118
            return tensors, file.metadata() or {}
    except SafetensorError as error:
        raise ValueError(f"{path} is not a valid safetensors file ({error})") from None
