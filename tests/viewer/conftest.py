import json

import pygame
import pytest

from frames import make, register, tiles, written  # noqa: F401
from swarmenv.render import window


@pytest.fixture
def typed(cli, monkeypatch):
    """Run a command with keys, and clicks at "x,y", waiting in SDL's queue; gives its JSON."""

    def run(keys, *args):
        opened = window.Window.__init__

        def open_and_type(self, *given):
            opened(self, *given)
            for key in keys.split():
                if "," in key:
                    kind, pos = pygame.MOUSEBUTTONDOWN, [int(at) / 4 for at in key.split(",")]
                    more = {"pos": pos, "button": pygame.BUTTON_LEFT}
                else:
                    kind, more = pygame.KEYDOWN, {"key": pygame.key.key_code(key)}
                pygame.event.post(pygame.Event(kind, window=self._native, **more))

        with monkeypatch.context() as patch:
            patch.setattr(window.Window, "__init__", open_and_type)
            status, out, err = cli(*args, "--json", "--scale", 0.25)
        assert status == 0, err
        return json.loads(out)

    return run
