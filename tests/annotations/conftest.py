import json

import pytest


@pytest.fixture
def report(cli, tmp_path):
    """Run `sketch build` and give its JSON, with the skipped counts by reason under "skips"."""

    def run(*args):
        status, out, err = cli("sketch", "build", *args, "-o", tmp_path / "out.sketch", "--json")
        assert status == 0, err
        result = json.loads(out)
        return {**result, "skips": {skip["reason"]: skip["count"] for skip in result["skipped"]}}

    return run
