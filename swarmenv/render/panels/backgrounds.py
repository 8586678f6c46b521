"""What lies under the field: the default landscape, an image, or one from a folder."""

import math
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, ImageOps, UnidentifiedImageError

from swarmenv.render.drawing.theme import PAGE
from swarmenv.render.panels import terrain

MAX_PIXELS = 64_000_000
FORMATS = ("JPEG", "PNG", "BMP", "GIF", "TIFF", "WEBP", "PPM")
SUFFIXES = (".jpg", ".jpeg", ".png", ".bmp", ".gif", ".tif", ".tiff", ".webp", ".ppm", ".pgm")
BRIGHTNESS = 0.44

_DIM = [round(dark + BRIGHTNESS * (level - dark)) for dark in PAGE for level in range(256)]
_Size = tuple[int, int]


class Background:
    """A source of dimmed pictures. Each covers the size asked for, cropped evenly and never stretched."""

    def __init__(self, source: Any = None) -> None:
        self._image = source if isinstance(source, Image.Image) else None
        self._files: list[Path] = []
        if isinstance(source, str | os.PathLike):
            self._files = _files(Path(source))
        elif source is not None and self._image is None:
            raise ValueError(
                "background must be the path of an image or of a folder of images, or a Pillow image, "
                f"not a value of type {type(source).__name__}"
            )

    def picture(self, seed: int, episode: int, size: _Size, scale: float) -> Image.Image:
        """The picture of a scenario. It may be shared, so do not draw on it."""
        if self._image is not None:
            return _fitted(self._image, size)
        if not self._files:
            return _default(seed, size, scale)
        path = self._file(seed, episode)
        try:
            status = path.stat()
        except OSError as error:
            raise ValueError(f"cannot read the background {path}: {error.strerror}") from error
        return _read(path, size, (status.st_ino, status.st_mtime_ns, status.st_size))

    def shape(self, seed: int, episode: int) -> float:
        """The height of a scenario's picture over its width, before any cropping."""
        if self._image is not None:
            return self._image.height / self._image.width
        if not self._files:
            return 0.75
        with _opened(self._file(seed, episode), 64) as image:
            return image.height / image.width

    def _file(self, seed: int, episode: int) -> Path:
        return self._files[(seed + episode) % len(self._files)]


def _files(path: Path) -> list[Path]:
    if path.is_file():
        return [path]
    if not path.is_dir():
        raise ValueError(
            f"background {path} {'is not a file or a folder' if path.exists() else 'does not exist'}"
        )
    found = []
    for folder, subfolders, names in os.walk(path):
        subfolders[:] = [name for name in subfolders if not name.startswith(".")]
        images = (name for name in names if name.lower().endswith(SUFFIXES) and not name.startswith("."))
        found += [file for name in images if (file := Path(folder, name)).is_file()]
    if not found:
        raise ValueError(f"the background folder {path} holds no image; looked for {', '.join(SUFFIXES)}")
    return sorted(found)


@cache
def _landscape() -> Image.Image:
    return terrain.landscape().point(_DIM)


@lru_cache(maxsize=4)
def _default(seed: int, size: _Size, scale: float) -> Image.Image:
    return terrain.view(_landscape(), seed, size, scale)


@lru_cache(maxsize=16)
def _read(path: Path, size: _Size, version: tuple[int, ...]) -> Image.Image:
    """`version` is there for the cache, so that a file that has changed is read again."""
    with _opened(path, min(size)) as image:
        return _fitted(image, size)


@contextmanager
def _opened(path: Path, side: int) -> Iterator[Image.Image]:
    """The picture upright, with enough detail for one whose shorter side is `side`."""
    try:
        # Pillow warns of large images and of flawed metadata. The first is refused here, the second harmless.
        with warnings.catch_warnings(action="ignore"), Image.open(path, formats=FORMATS) as image:
            if image.width * image.height > MAX_PIXELS:
                raise Image.DecompressionBombError
            # A JPEG decodes several times faster at a fraction of its size. Dimmed, it can spare some detail.
            image.draft("RGB", (math.ceil(0.6 * side),) * 2)
            ImageOps.exif_transpose(image, in_place=True)
            yield image
    except Image.DecompressionBombError:
        raise ValueError(
            f"the background {path} is too large: shrink it to {MAX_PIXELS // 10**6} megapixels or fewer"
        ) from None
    except UnidentifiedImageError:
        raise ValueError(
            f"cannot read the background {path}: it is not an image in any of {', '.join(FORMATS)}"
        ) from None
    except Exception as error:  # Decoders raise all kinds on damaged files.
        raise ValueError(f"cannot read the background {path}: {error}") from error


def _fitted(image: Image.Image, size: _Size) -> Image.Image:
    if image.mode.startswith(("I", "F")):  # Pillow would clip these to white.
        levels = np.nan_to_num(np.asarray(image, np.float32), posinf=0, neginf=0)
        levels = (levels - levels.min()) * (255 / (np.ptp(levels) or 1))
        image = Image.fromarray(levels.astype(np.uint8))
    if image.has_transparency_data:
        image = Image.alpha_composite(Image.new("RGBA", image.size, PAGE), image.convert("RGBA"))
    if image.mode != "RGB":
        image = image.convert("RGB")
    return ImageOps.fit(image, size, Image.Resampling.BILINEAR).point(_DIM)
