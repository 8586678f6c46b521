"""A window beside the program's own use of pygame, in threads, and in forked processes."""

import os
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pygame
import pytest
from PIL import Image

from swarmenv.render.desktop import classic
from swarmenv.render.window import Window

RED = (200, 10, 10)


def red(scale):
    return Image.new("RGB", (round(80 * scale), round(60 * scale)), RED)


@pytest.fixture
def opened():
    """Open a window on a display with an empty queue."""
    made = []

    def open_one():
        window = Window("test", (80, 60), "draw instead")
        made.append(window)
        window.show(red)
        return window

    pygame.display.init()
    pygame.event.clear()
    yield open_one
    for window in made:
        window.close()
    pygame.display.quit()


def post(kind, **attributes):
    pygame.event.post(pygame.event.Event(kind, attributes))


def kinds():
    return [event.type for event in pygame.event.get()]


def test_quit_closes_the_windows_that_are_open_and_stays_for_the_program(opened):
    first, second = opened(), opened()
    post(pygame.QUIT)
    first.wait(0)
    assert first.closed and second.closed
    later = opened()
    later.wait(0)
    assert not later.closed and kinds() == [pygame.QUIT]


@pytest.mark.parametrize("own", [lambda: None, lambda: pygame.Window("own", (8, 8))])
def test_the_programs_events_stay_whole_and_in_order(opened, own):
    window, own = opened(), own()
    pygame.event.clear()
    sent = [(kind, n) for n in range(200) for kind in (pygame.KEYDOWN, pygame.USEREVENT, pygame.KEYUP)]
    for kind, n in sent:
        post(kind, key=n, window=own)
    post(pygame.KEYDOWN, key=pygame.K_b, window=window._native)
    window.wait(0)
    window.close()
    assert [(event.type, event.key) for event in pygame.event.get() if hasattr(event, "key")] == sent
    assert window.pressed() == ["b"]
    if own:
        own.destroy()


def test_the_programs_display_is_left_alone(opened):
    screen, settings = pygame.display.set_mode((8, 9)), dict(os.environ)
    pygame.display.set_caption("own")
    screen.fill((1, 2, 3))
    window = opened()
    pygame.event.clear()
    post(pygame.VIDEORESIZE, size=(100, 70))
    post(pygame.WINDOWSIZECHANGED, window=window._native)
    window.wait(0)
    assert pygame.VIDEORESIZE not in kinds()
    window.close()
    assert pygame.display.get_surface() is screen and screen.size == (8, 9)
    assert screen.get_at((0, 0))[:3] == (1, 2, 3) and pygame.display.get_caption()[0] == "own"
    assert dict(os.environ) == settings


def test_closing_the_programs_display_still_gives_it_one_quit(opened):
    pygame.display.set_mode((8, 8))
    window = opened()
    post(pygame.WINDOWCLOSE, window=None)
    window.wait(0)
    opened().wait(0)
    assert kinds().count(pygame.QUIT) == 1


def test_a_pygame_with_no_window_class(opened, monkeypatch):
    monkeypatch.delattr(pygame, "Window")
    window = opened()
    assert isinstance(window._native, classic.ClassicWindow)
    assert window._native._renderer.to_surface().get_at((40, 30))[:3] == RED
    post(pygame.WINDOWCLOSE, window=window._native.inner)
    window.wait(0)
    assert window.closed


@pytest.mark.skipif(sys.platform != "linux", reason="other systems tie a window to a thread")
def test_threads_share_the_display(opened):
    def work(key):
        window = opened()
        for _ in range(20):
            post(pygame.KEYDOWN, key=key, window=window._native)
            window.show(red)
        return window.pressed()

    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(work, b"abc")) == [[name] * 20 for name in "abc"]


@pytest.mark.parametrize(
    ("platform", "message"), [("darwin", "main thread"), ("win32", "thread that opened")]
)
def test_a_thread_that_may_not_draw_is_told_so(opened, monkeypatch, platform, message):
    window = opened()
    assert threading.current_thread() is threading.main_thread()
    with monkeypatch.context() as patch, ThreadPoolExecutor(1) as pool:
        patch.setattr(sys, "platform", platform)
        with pytest.raises(RuntimeError, match=f"{message}.*draw instead"):
            pool.submit(window.show, red).result()


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
def test_a_fork_works_or_says_what_to_do_even_while_a_thread_draws(python):
    result = python(
        """
import os, signal, sys, threading
from PIL import Image
from swarmenv.render.window import Window, pygame

drawing, go = threading.Event(), threading.Event()
black = lambda scale: Image.new("RGB", (8, 8))
window = Window("parent", (80, 60), "draw instead")
thread = threading.Thread(target=window.show, args=[lambda scale: (drawing.set(), go.wait(), black(1))[2]])
thread.start()
drawing.wait()
for driver in ("dummy", "x11"):
    pygame.display.get_driver = lambda: driver
    if not (child := os.fork()):
        signal.alarm(60)
        for use in (lambda: window.show(black), lambda: Window("child", (80, 60), "draw instead").show(black)):
            try:
                print(driver, use() or "works", flush=True)
            except RuntimeError as error:
                print(driver, error, flush=True)
        window.close()
        os._exit(0)
    assert os.waitpid(child, 0)[1] == 0
go.set()
""",
        SDL_VIDEODRIVER="dummy",
    )
    lines = result.stdout.splitlines()
    assert result.returncode == 0, result.stderr
    assert lines[:2] == ["dummy works"] * 2 and len(lines) == 4
    assert all("spawn" in line and "draw instead" in line for line in lines[2:])


def test_a_damaged_pygame_gets_the_commands_that_repair_it(python, tmp_path):
    (tmp_path / "pygame").mkdir()
    (tmp_path / "pygame" / "__init__.py").touch()
    result = python("from swarmenv.cli import main; main(['play', 'Markov-v0'])", SDL_VIDEODRIVER="dummy")
    assert result.returncode == 1 and result.stderr.count("\n") == 1
    assert "pip install pygame-ce" in result.stderr
