import pytest

from swarmenv.backends.cpu import runtime


@pytest.fixture(autouse=True)
def always_compiled(monkeypatch):
    """Small calls would otherwise do without the kernels that these tests are about."""
    monkeypatch.setattr(runtime, "_CALLS_WITHOUT", 0)
