import pytest

from swarmenv import load_sketch
from swarmenv_audits.context import Context, Setup
from swarmenv_audits.experiments import field, localizers, readout
from swarmenv_audits.scales import Scale


@pytest.fixture
def setup():
    """The smallest sizes at which every stage still runs."""
    return Setup(Scale("tiny", 64, 4, 2, 64, 24, 96, 96, 24, 60), load_sketch())


@pytest.fixture
def context(setup):
    return Context("test", setup)


@pytest.fixture
def flat():
    """Turn an audit's tables and measures into one dict of scalars, which `pytest.approx` can compare."""

    def flatten(x, path=""):
        if not isinstance(x, dict | list):
            return {path: x}
        pairs = x.items() if isinstance(x, dict) else enumerate(x)
        skipped = ("seconds", "peak_gb", "ranks")
        return {
            k: v for key, y in pairs if key not in skipped for k, v in flatten(y, f"{path}/{key}").items()
        }

    return flatten


@pytest.fixture
def small(monkeypatch):
    """Shrink the paper's own sizes too, and keep the encoders' rasters small."""
    for module in ("sketch", "formation", "scale", "equalization", "markov", "ethics"):
        monkeypatch.setattr(f"swarmenv_audits.experiments.{module}.GAMES", 6)
    monkeypatch.setattr(field, "TRAINING", 9)
    monkeypatch.setattr(field, "HELD_OUT", 4)
    monkeypatch.setattr(readout, "SPLITS", dict.fromkeys(readout.SPLITS, (12, 8)))
    monkeypatch.setattr(readout, "READINGS", (readout.OURS, readout.READINGS[-1]))
    monkeypatch.setattr(localizers, "READINGS", localizers.READINGS[:2])
    monkeypatch.setattr("swarmenv_audits.experiments.formation.STEPS", (8,))
    monkeypatch.setattr("swarmenv.solvers.multiplicative_weights.__defaults__", (40, 0.07))
    monkeypatch.setattr("swarmenv_audits.experiments.scale.SWEEP_STEPS", 16)
