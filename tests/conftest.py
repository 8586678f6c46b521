import os
from pathlib import Path

import gymnasium
import pettingzoo
import pytest
from hypothesis import settings

from swarmenv.cli import main
from swarmenv.core.catalog import ENTRIES
from swarmenv.envs.aec import AECEnv
from swarmenv.envs.parallel import ParallelEnv

os.environ.setdefault("SDL_VIDEODRIVER", "dummy")
settings.register_profile("quick", max_examples=40, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")

if not hasattr(
    pettingzoo, "make"
):  # Up to version 1.26 it has no registry, through which the tests make games.
    pettingzoo.make = lambda api, name, **options: {"aec": AECEnv, "parallel": ParallelEnv}[api](
        name, **options
    )


@pytest.fixture(scope="session")
def data_dir():
    """The folder of real annotations."""
    if not os.environ.get("SWARMENV_DATA"):
        pytest.skip("needs real annotation data: set SWARMENV_DATA to its folder")
    return Path(os.environ["SWARMENV_DATA"])


@pytest.fixture
def cli(capsys):
    """Run the program in this process; gives (exit status, stdout, stderr)."""

    def run(*args):
        with pytest.raises(SystemExit) as stop:
            main([str(arg) for arg in args])
        return (stop.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture
def registry():
    """Forget the games that a test registers."""
    tables = [ENTRIES, gymnasium.registry]
    tables += [getattr(pettingzoo, f"{api}_registry", {}) for api in ("aec", "parallel")]
    before = [dict(table) for table in tables]
    yield
    for table, kept in zip(tables, before, strict=True):
        table.clear()
        table.update(kept)


@pytest.fixture
def scratch(tmp_path, monkeypatch, registry):
    """An empty folder to work in."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    monkeypatch.setenv("MPLBACKEND", "Agg")
