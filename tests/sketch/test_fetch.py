"""`swarmenv data`. Downloads go only to a server that the test starts on loopback."""

import hashlib
import io
import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from types import SimpleNamespace

import pytest

from annotations import samples
from annotations.samples import invent, put
from swarmenv.sketch import build_sketch

pytestmark = pytest.mark.filterwarnings("ignore:the sketch is too sparse")

MANIFEST_1 = Path(__file__).with_name("manifest1.json")


@pytest.fixture
def site(tmp_path, cli, monkeypatch):
    """A server that gives the `answers` in turn and then the archive, and a `fetch` aimed at it."""
    body = samples.zipped(samples.voc(tmp_path / "voc", invent()), tmp_path / "voc.zip").read_bytes()
    state = SimpleNamespace(body=body, answers=[], requests=0, cache=tmp_path / "cache")

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            state.requests += 1
            answer = state.answers.pop(0) if state.answers else 200
            content = b"<html>Sign in</html>" if answer == "page" else body
            self.send_response(answer if isinstance(answer, int) else 200)
            self.send_header("Content-Length", str(len(content)))
            self.end_headers()
            self.wfile.write(content[:99] if answer == "cut" else content)

        def log_message(self, *args):
            pass

    def fetch(*args, **fields):
        manifest = json.loads(MANIFEST_1.read_text())
        manifest["datasets"][0].update({"url": f"http://127.0.0.1:{server.server_port}/a.zip", **fields})
        path = put(tmp_path / "manifest.json", json.dumps(manifest))
        return cli("data", "fetch", "--manifest", path, "--cache", state.cache, *args)

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr("pooch.core.time", SimpleNamespace(sleep=lambda seconds: None))
    state.fetch = fetch
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield state
        server.shutdown()


def test_downloads_once_into_the_cache(site):
    status, out, err = site.fetch("--yes", "--json", sha256=hashlib.sha256(site.body).hexdigest())
    assert status == 0
    assert "Free for tests." in err
    assert build_sketch(json.loads(out)["invented"]).records == 48
    assert site.fetch("invented")[:2] == (0, f"{site.cache / 'invented.zip'}\n")
    assert site.requests == 1


@pytest.mark.parametrize(("answer", "requests"), [("y\n", 1), ("n\n", 0), ("", 0)])
def test_terms_come_before_any_request(site, monkeypatch, answer, requests):
    monkeypatch.setattr("sys.stdin", io.StringIO(answer))
    status, _, err = site.fetch()
    assert err.index("Free for tests.") < err.index("Accept")
    assert (status, site.requests) == (1 - requests, requests)


def test_retries_with_progress(site, monkeypatch):
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    monkeypatch.setenv("TERM", "xterm")
    site.answers += [503, "cut", "page"]
    status, _, err = site.fetch("--yes")
    assert (status, site.requests) == (0, 4)
    assert "100%" in err
    assert [path.read_bytes() for path in site.cache.iterdir()] == [site.body]


@pytest.mark.parametrize(
    ("answers", "fields", "cause", "requests"),
    [
        ([404], {}, "404", 1),
        (["cut", "cut"], {}, "IncompleteRead", 2),
        (["page", "page"], {}, "not a whole zip", 2),
        ([], {"sha256": hashlib.sha256(b"other").hexdigest()}, "does not match", 2),
    ],
)
def test_a_failure_leaves_nothing_behind(site, answers, fields, cause, requests):
    site.answers += answers
    status, _, err = site.fetch("--yes", "--retries", 1, **fields)
    assert (status, site.requests) == (1, requests)
    assert cause in err.splitlines()[-1]
    assert not list(site.cache.iterdir())


@pytest.mark.parametrize(
    ("args", "fields", "message"),
    [
        (["nothing"], {}, "not in the manifest; choose invented"),
        (["cited"], {}, "reference only"),
        ([], {"file": "../a.zip"}, "plain file name"),
        ([], {"url": "a.zip"}, "http or https"),
        ([], {"terms": None}, "terms must be text"),
    ],
)
def test_bad_names_and_manifests(site, args, fields, message):
    status, _, err = site.fetch("--yes", *args, **fields)
    assert (status, site.requests) == (1, 0)
    assert message in err


def test_listing(cli, tmp_path):
    datasets = {item["name"]: item for item in json.loads(cli("data", "list", "--json")[1])}
    assert all(datasets[name]["url"] for name in ("visdrone-val", "visdrone-train", "uavswarm"))
    assert not any(datasets[name]["url"] for name in ("stanford-drone", "anti-uav", "dut-anti-uav"))
    assert "reference only" in cli("data", "list", "--manifest", MANIFEST_1)[1]
    newer = put(tmp_path / "a.json", '{"format_version": 2}')
    assert "format_version is 2" in cli("data", "list", "--manifest", newer)[2]
