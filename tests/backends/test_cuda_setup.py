"""What stands between a user and a CUDA card, played with stand-ins for the driver."""

import json
import shutil
from types import SimpleNamespace

import pytest
import torch
from torch.overrides import TorchFunctionMode

from swarmenv.backends.device import TorchBackend, cuda_problem, idle_gpu, resolve_device
from swarmenv.sketch import load_sketch

pytestmark = pytest.mark.skipif(torch.cuda.is_available(), reason="there is a real GPU")


@pytest.fixture
def old_driver(monkeypatch):
    """As torch behaves: the card is counted, and CUDA fails to start."""

    def fail():
        raise RuntimeError(
            "The NVIDIA driver on your system is too old (found version 12040). Please update."
        )

    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    monkeypatch.setattr(torch.version, "cuda", "13.0")
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    monkeypatch.setattr(torch.cuda, "_lazy_init", fail)
    monkeypatch.setattr(torch.mps, "is_available", lambda: False)


def test_an_old_driver_is_named_with_its_remedies(old_driver):
    advice = r"too old.*driver to 580.*not Blackwell.*torch<2.15.*whl/cu126"
    with pytest.warns(RuntimeWarning, match=advice):
        assert resolve_device("auto").type == "cpu"
    with pytest.raises(RuntimeError, match=advice):
        resolve_device("cuda")
    assert "too old" in idle_gpu("auto")


@pytest.mark.parametrize(("device", "status"), [("auto", 0), ("cuda", 1)])
def test_the_doctor_reports_on_an_old_driver(old_driver, cli, monkeypatch, device, status):
    monkeypatch.setattr("swarmenv.cli.doctor._timing", lambda *_: [])
    monkeypatch.setattr("swarmenv.cli.doctor._cases", lambda *_: {})
    found, out, _ = cli("doctor", "--json", "--device", device)
    assert found == status
    assert "driver to 580" in next(row["why"] for row in json.loads(out)["paths"] if row["device"] == "cuda")


@pytest.mark.parametrize(
    ("capability", "advice"), [((7, 0), 'torch<2.15" .*cu126'), ((12, 0), "torch .*cu130")]
)
def test_a_card_that_this_torch_has_no_code_for(monkeypatch, capability, advice):
    def fail(*_, device):
        raise RuntimeError("CUDA error: no kernel image is available for execution on the device")

    for name, value in (("is_available", True), ("init", None), ("get_device_capability", capability)):
        monkeypatch.setattr(torch.cuda, name, lambda *_, value=value: value)
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    monkeypatch.setattr(torch.version, "cuda", "13.0")
    monkeypatch.setattr(torch.mps, "is_available", lambda: False)
    monkeypatch.setattr(torch, "empty", lambda *_, device: SimpleNamespace(device=device))
    monkeypatch.setattr(torch, "ones", fail)
    with pytest.warns(RuntimeWarning, match=advice):
        assert resolve_device("auto").type == "cpu"
    with pytest.raises(RuntimeError, match=advice):
        resolve_device("cuda")


@pytest.mark.filterwarnings("error")
def test_hidden_or_absent_cards_are_no_problem(old_driver, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    assert resolve_device("auto").type == "cpu"
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES")
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 0)
    monkeypatch.setattr(shutil, "which", lambda name: None)
    assert cuda_problem() is None


@pytest.mark.parametrize("name", ["cuda", "auto"])
def test_cuda_is_tied_to_the_current_card(name, monkeypatch):
    card = torch.device("cuda", 1)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch, "empty", lambda *_, device: SimpleNamespace(device=card))
    assert resolve_device(name) == card


@pytest.mark.parametrize("method", ["floats", "integers"])
def test_a_callers_buffer_may_be_refilled_at_once(method):
    class Late(TorchFunctionMode):
        """A copy that does not wait reads its source whenever it likes."""

        def __torch_function__(self, function, types, args=(), options=None):
            if function is torch.Tensor.to:
                return args[0] if options["non_blocking"] else args[0].clone()
            return function(*args, **options or {})

    mine = torch.ones(3, dtype=torch.int64)
    with Late():
        sent = getattr(TorchBackend(torch.device("cuda", 0)), method)(mine)
    mine.zero_()
    assert sent.tolist() == [1, 1, 1]


def test_the_window_table_stays_one_mebibyte():
    assert TorchBackend(torch.device("meta")).tables(load_sketch("default")).windows.nbytes == 2**20
