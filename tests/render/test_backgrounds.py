import re

import numpy as np
import pytest
from PIL import Image, ImageDraw

from swarmenv.render import draw
from swarmenv.render.panels import backgrounds
from swarmenv.render.panels.backgrounds import Background

SIZE = (300, 200)


def picture(source, seed=0, episode=0):
    return np.asarray(Background(source).picture(seed, episode, SIZE, 1.0), int)


def test_the_default_follows_the_seed():
    assert np.array_equal(picture(None, 1), picture(None, 1))
    assert not np.array_equal(picture(None, 1), picture(None, 2))
    assert picture(None, 1).std((0, 1)).min() > 2


@pytest.mark.parametrize("shape", [(1600, 400), (500, 1500), (60, 60)])
def test_a_circle_stays_round_and_is_dimmed(tmp_path, shape):
    image = Image.new("RGB", shape)
    ImageDraw.Draw(image).circle((shape[0] / 2, shape[1] / 2), min(shape) / 4, "white")
    image.save(tmp_path / "disc.jpg")
    seen = picture(tmp_path / "disc.jpg")[..., 0]
    assert 90 < seen.max() < 140
    assert (seen > 60).any(0).sum() == pytest.approx((seen > 60).any(1).sum(), abs=2)


@pytest.mark.parametrize(
    ("mode", "kind"), [("RGB", "PNG"), ("P", "GIF"), ("RGBA", "WEBP"), ("CMYK", "JPEG"), ("I;16", "TIFF")]
)
def test_the_real_format_counts_not_the_extension(tmp_path, mode, kind):
    ramp = np.tile(np.linspace(0, 255, 300), (200, 1))
    plain = Image.fromarray(ramp.astype(np.uint8))
    image = Image.fromarray((257 * ramp).astype(np.uint16)) if mode == "I;16" else plain.convert(mode)
    image.save(tmp_path / "frame.jpg", kind)
    assert abs(picture(tmp_path / "frame.jpg") - picture(plain)).max() <= 3


def test_a_photo_is_turned_as_its_camera_asks(tmp_path):
    image, exif = Image.linear_gradient("L"), Image.Exif()
    exif[0x0112] = 3
    image.save(tmp_path / "turned.jpg", exif=exif)
    assert abs(picture(tmp_path / "turned.jpg") - picture(image.rotate(180))).max() <= 3


def test_a_folder_is_walked_by_seed_and_episode(tmp_path):
    (tmp_path / "images").mkdir()
    for name, colour in (("a.PNG", "red"), ("b.png", "lime"), ("c.bmp", "blue")):
        Image.new("RGB", (8, 8), colour).save(tmp_path / "images" / name)
    (tmp_path / "images" / "._a.png").write_text("not an image")
    (tmp_path / "labels.txt").write_text("1,2,3,4")
    moments = [(0, 0), (1, 0), (1, 1), (3, 0)]
    assert [picture(tmp_path, *moment)[0, 0].argmax() for moment in moments] == [0, 1, 2, 0]


def test_the_option_reaches_the_frame_and_a_changed_file_is_read_again(make, tmp_path):
    path = tmp_path / "ground.png"
    for channel, colour in enumerate(("red", "lime")):
        Image.new("RGB", (8 + 50 * channel, 8), colour).save(path)
        env = make(background=str(path))
        assert env.render()[120, 40].argmax() == channel
    assert np.asarray(draw(env.scene(), Image.new("RGB", (8, 8), "blue")))[120, 40].argmax() == 2


@pytest.mark.parametrize("kept", [0, 5, 60, 400])
@pytest.mark.parametrize("kind", ["JPEG", "PNG"])
def test_an_unreadable_file_is_named(make, tmp_path, kind, kept):
    path = tmp_path / "broken.jpg"
    Image.effect_noise((64, 64), 50).save(path, kind)
    path.write_bytes(path.read_bytes()[:kept])
    with pytest.raises(ValueError, match=f"cannot read the background {re.escape(str(path))}"):
        make(background=tmp_path).render()


@pytest.mark.parametrize("side", [8001, 10_000, 60_000])
def test_an_oversized_file_is_named_before_it_is_decoded(tmp_path, side):
    assert side**2 > backgrounds.MAX_PIXELS
    path = tmp_path / "huge.pgm"
    path.write_text(f"P5 {side} {side} 255\n")
    with pytest.raises(ValueError, match=r"huge\.pgm is too large"):
        picture(path)


def test_sources_that_hold_no_image(tmp_path):
    for source, message in (
        (tmp_path, "holds no image"),
        (tmp_path / "gone", "gone does not exist"),
        (3, "type int"),
    ):
        with pytest.raises(ValueError, match=message):
            Background(source)
