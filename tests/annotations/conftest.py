import json
import warnings

import pytest


@pytest.fixture(autouse=True)
def _samples_are_sparse():
    warnings.filterwarnings("ignore", "the sketch is too sparse")


@pytest.fixture
def report(cli, tmp_path):
    """Run `sketch build` and give its JSON, with the skipped counts by reason under "skips".

    "doubts" holds the warnings other than that of a sparse sketch, and "said" those and the notes.
    """

    def run(*args):
        status, out, err = cli("sketch", "build", *args, "-o", tmp_path / "out.sketch", "--json")
        assert status == 0, err
        result = json.loads(out)
        doubts = "\n".join(text for text in result["warnings"] if "too sparse" not in text)
        skips = {skip["reason"]: skip["count"] for skip in result["skipped"]}
        return {**result, "skips": skips, "doubts": doubts, "said": "\n".join([doubts, *result["notes"]])}

    return run
