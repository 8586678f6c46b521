"""The names that a reader written for release 0.1.0 imports."""

from importlib import import_module

import pytest

RELEASED = {
    "entries": "ANNOTATION_SUFFIXES Entry",
    "report": "MalformedError UnusedFileError",
    "text": "read_text",
    "readers": "READERS",
    "readers.base": "Context Image Labels Reader",
    "readers.table": "read_rows",
    "readers.visdrone": "DET VIDEO",
    "readers.voc": "READER",
}


@pytest.mark.parametrize("module", RELEASED)
def test_old_paths_give_the_same_objects(module):
    old, new = (import_module(f"swarmenv.{package}.{module}") for package in ("sketch", "annotations"))
    for name in RELEASED[module].split():
        assert getattr(old, name) is getattr(new, name)
