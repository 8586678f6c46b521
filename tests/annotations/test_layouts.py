"""Other orders of columns and further columns give the plain format's sketch, a warning, or a refusal."""

import random
import re

import pytest

from annotations import samples
from annotations.samples import SIZE, film, put, table
from swarmenv.sketch import build_sketch

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SCENE = [boxes for seed in range(6) for boxes in film(seed, length=1, tracks=4)]
FILM = film()
PIXELS = ("--image-size", "1360x765")


def values(frame, box, rng, scale=(1, 1)):
    """Each thing that a row might say of a box."""
    left, top, w, h = (value / side for value, side in zip(box[:4], scale * 2, strict=True))
    x, y, right, bottom = left + w / 2, top + h / 2, left + w, top + h
    points = [(x + rng.uniform(-w, w) / 2, y + rng.uniform(-h, h) / 2) for _ in range(4)]
    diamond = [x, top, right, y, x, bottom, left, y]
    return {
        **{"cx": x, "cy": y, "w": w, "h": h, "left": left, "top": top, "right": right, "bottom": bottom},
        **{"frame": frame, "id": box.track, "class": box.kind, "category": box.kind + 1, "score": 1},
        **{"truncation": 0, "occlusion": 0, "minus": -1, "conf": rng.uniform(0.3, 0.99)},
        **{"angle": rng.uniform(0, 180), "depth": rng.uniform(0.1, 0.9), "name": samples.NAMES[box.kind]},
        "obb": diamond,
        "polygon": diamond + [left + w / 4, top + h / 4] * rng.randrange(4),
        "points2": [value for point in points for value in point],
        "points3": [value for point in points for value in (*point, rng.randrange(1, 3))],
        "scored3": [value for point in points for value in (*point, rng.random())],
    }


def row(layout, known):
    fields = [known[name] if isinstance(known[name], list) else [known[name]] for name in layout.split()]
    return [f"{value:.6f}" if isinstance(value, float) else value for field in fields for value in field]


def per_image(root, layout, scale=SIZE, header=""):
    rng = random.Random(0)
    for index, boxes in enumerate(SCENE):
        rows = [row(layout, values(0, box, rng, scale)) for box in boxes]
        put(root / f"labels/im{index}.txt", header + table(rows, " "))
    return root


def sequence(root, layout, header="", name="gt/gt.txt"):
    rng = random.Random(0)
    rows = [row(layout, values(frame, box, rng)) for frame, box in samples.frames(FILM)]
    put(root / name, header + table(rows))
    return root


@pytest.mark.parametrize(
    ("layout", "reading", "warned"),
    [
        ("class conf cx cy w h", "class,score,cx,cy,width,height", True),
        ("class cx cy w h conf", "class,cx,cy,width,height,score", True),
        ("class id cx cy w h", "class,-,cx,cy,width,height", True),
        ("id class cx cy w h", "-,class,cx,cy,width,height", True),
        ("class cx cy w h id", "class,cx,cy,width,height,-", True),
        ("class cx cy w h angle", "class,cx,cy,width,height,-", True),
        ("class cx cy w h conf id", "class,cx,cy,width,height,score,-", True),
        ("class conf cx cy w h id", "class,score,cx,cy,width,height,-", True),
        ("class cx cy w h conf depth", "class,cx,cy,width,height,score,-", True),
        ("class conf cx cy w h depth", "class,score,cx,cy,width,height,-", True),
        ("cx cy w h class", "cx,cy,width,height,class", True),
        ("cx cy w h conf class", "cx,cy,width,height,score,class", True),
        ("conf class cx cy w h", "score,class,cx,cy,width,height", True),
        ("left top right bottom conf class", "left,top,right,bottom,score,class", True),
        ("class conf left top right bottom", "class,score,left,top,right,bottom", True),
        ("class obb", "class,outline", False),
        ("class polygon", "class,outline", False),
        ("class obb conf", "class,outline,score", True),
        ("class polygon conf", "class,outline,score", True),
        ("class conf polygon", "class,score,outline", True),
        ("class polygon conf id", "class,outline,score,-", True),
        ("class cx cy w h points2", "class,cx,cy,width,height,...", False),
        ("class cx cy w h points3", "class,cx,cy,width,height,...", False),
        ("class cx cy w h scored3 conf", "class,cx,cy,width,height," + "-," * 12 + "score", True),
    ],
)
def test_yolo_rows_are_read_by_their_evidence(tmp_path, report, layout, reading, warned):
    expected = build_sketch(samples.yolo(tmp_path / "plain", SCENE))
    result = report(root := per_image(tmp_path / "data", layout))
    assert result["digest"] == expected.digest
    assert re.search(f"read as {re.escape(reading)}[ ;]", result["said"])
    assert bool(result["doubts"]) == warned
    assert build_sketch(root, columns=reading) == expected


def test_rows_that_do_not_decide_are_refused_with_options_that_do(tmp_path):
    path = put(tmp_path / "a.txt", "0 0.5 0.5 0.4 0.3 0.2\n")
    with pytest.raises(ValueError, match="ambiguous") as refusal:
        build_sketch(path)
    assert "--skip-bad" not in str(refusal.value)
    options = re.findall(r"--columns (\S+)", str(refusal.value))
    cells = [divmod(build_sketch(path, columns=option).prior.argmax(), 32) for option in options]
    assert cells == [(16, 16), (12, 16)]


def test_the_folder_decides_for_a_file_that_cannot(tmp_path):
    put(per_image(tmp_path, "class conf cx cy w h") / "labels/odd.txt", "0 0.5 0.5 0.4 0.3 0.2\n")
    assert (
        build_sketch(tmp_path).prior[12, 16]
        == 1 + build_sketch(samples.yolo(tmp_path / "b", SCENE)).prior[12, 16]
    )


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("format", "layout"),
    [
        ("yolo", "class cx cy w h"),
        ("yolo", "class conf left top right bottom angle"),
        ("visdrone", "left top w h score category truncation occlusion"),
        ("visdrone", "cx cy w h score category truncation occlusion angle"),
        ("visdrone-mot", "frame id left top w h score category truncation occlusion"),
        ("mot", "frame id left top w h"),
        ("mot", "frame id left top right bottom class name depth"),
    ],
)
def test_a_header_is_followed_in_any_order(tmp_path, format, layout, seed):
    names = random.Random(seed).sample(layout.split(), len(layout.split()))
    video = "frame" in names
    header = ("# " if seed == 3 else "") + ("," if video else " ").join(names) + "\n"
    if video:
        root = sequence(tmp_path / "data", " ".join(names), header, "clip.csv")
    else:
        root = per_image(tmp_path / "data", " ".join(names), SIZE if format == "yolo" else (1, 1), header)
    sketch = build_sketch(root, image_size=SIZE)
    assert sketch == build_sketch(
        samples.WRITERS[format](tmp_path / "b", FILM if video else SCENE), image_size=SIZE
    )
    assert sketch.sources[0].format == format


@pytest.mark.parametrize(
    ("layout", "doubt"),
    [
        ("frame id left top w h score minus minus minus angle depth", ""),
        ("frame id left top w h class", "not MOTChallenge's flag"),
        ("frame id class left top w h score score", "holds classes"),
        ("frame id conf left top w h minus minus", "holds confidences"),
    ],
)
def test_sequences_with_other_columns(tmp_path, report, layout, doubt):
    result = report(sequence(tmp_path / "data", layout), *PIXELS)
    assert result["digest"] == build_sketch(samples.mot(tmp_path / "plain", FILM)).digest
    assert "read as frame,id," in result["said"]
    assert doubt in result["doubts"] if doubt else not result["doubts"]


@pytest.mark.parametrize(
    ("layout", "doubt"),
    [
        ("frame id left top right bottom score score score", "right and bottom edges"),
        ("frame left top w h id score score score", "hardly any id recurs"),
        ("id frame left top w h score score score", "id came before frame"),
    ],
)
def test_plain_widths_in_another_order_are_refused(tmp_path, report, layout, doubt):
    root = sequence(tmp_path / "data", layout)
    with pytest.raises(ValueError, match=f"gt.txt: .*{doubt}.*--columns.*--force"):
        build_sketch(root, image_size=SIZE, skip_bad=True)
    assert doubt in report(root, *PIXELS, "--force")["doubts"]
    result = report(root, *PIXELS, "--columns", ",".join([*layout.split()[:6], "..."]))
    assert (result["digest"], result["doubts"]) == (
        build_sketch(samples.mot(tmp_path / "b", FILM)).digest,
        "",
    )


def test_numbered_rows_of_a_sequence_are_refused(tmp_path):
    rows = [(index, f, b.track, *b[:4], 1, 1, 1) for index, (f, b) in enumerate(samples.frames(FILM))]
    with pytest.raises(ValueError, match=r"may number the rows.*--columns"):
        build_sketch(put(tmp_path / "gt.txt", table(rows)), image_size=SIZE)


def test_no_row_of_a_named_table_is_lost_in_silence(tmp_path, report):
    text = "file,label,xmin,ymin,xmax,ymax\na.jpg,car; red,1\xa0010,5,1050,50\nb.jpg,,,,,\n"
    result = report(put(tmp_path / "a.csv", text), *PIXELS)
    assert (result["classes"], result["images"]) == ({"car; red": 1}, 2)
    with pytest.raises(ValueError, match="line 4"):
        build_sketch(put(tmp_path / "a.csv", text + "end of list"), image_size=SIZE)


@pytest.mark.parametrize("format", ["voc", "cvat", "dota", "table", "yolo"])
def test_large_central_objects_are_no_sign_of_misread_corners(tmp_path, report, format):
    portraits = [[samples.Box(400 + n, 220, 560, 330)] for n in range(12)]
    assert not report(samples.WRITERS[format](tmp_path / "data", portraits), *PIXELS)["doubts"]


def test_a_wrong_image_size_stops_the_build(tmp_path):
    with pytest.raises(ValueError, match="outside their image: are the image sizes"):
        build_sketch(samples.visdrone(tmp_path, SCENE), image_size=(640, 480))


@pytest.mark.parametrize("spell", [str, samples.NAMES.index])
def test_an_unknown_column_that_may_hold_the_classes_is_asked_about(tmp_path, report, spell):
    expected = build_sketch(samples.voc(tmp_path / "voc", SCENE))
    rows = [
        (n, f"{f}.jpg", spell(samples.NAMES[b.kind]), *b[:4])
        for n, (f, b) in enumerate(samples.frames(SCENE))
    ]
    path = put(tmp_path / "a.csv", "row,photo,animal,left,top,w,h\n" + table(rows))
    with pytest.raises(ValueError, match=r"'animal' is not known.*--columns"):
        build_sketch(path, image_size=SIZE)
    assert build_sketch(path, image_size=SIZE, columns="-,image,class,left,top,w,h") == expected
    result = report(put(path, path.read_text().replace("animal", "class")), *PIXELS)
    assert result["digest"] == expected.digest and "'row' was left out" in result["said"]


def test_visdrone_rows_with_a_further_column(tmp_path, report):
    root = per_image(tmp_path / "a", "left top w h score category truncation occlusion id", (1, 1))
    result = report(root, *PIXELS)
    assert result["digest"] == report(samples.visdrone(tmp_path / "b", SCENE), *PIXELS)["digest"]
    assert "9 fields were read as VisDrone's" in result["said"]


@pytest.mark.parametrize(
    "layout",
    [
        "id left top w h score category truncation occlusion",
        "class conf left top right bottom",
        "name conf left top right bottom",
        "class cx cy w h",
        "class obb",
    ],
)
def test_unknown_layouts_in_pixels_name_the_option(tmp_path, layout):
    with pytest.raises(ValueError, match="--columns") as refusal:
        build_sketch(per_image(tmp_path, layout, (1, 1)), image_size=SIZE)
    assert "--skip-bad" not in str(refusal.value)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ("class,cx,cy,w", "must name one box"),
        ("klass,cx,cy,w,h", "'klass'"),
        ("-,-,cx,cy,w,h", "fits no text"),
    ],
)
def test_bad_column_names(tmp_path, columns, message):
    with pytest.raises(ValueError, match=message):
        build_sketch(samples.yolo(tmp_path, SCENE), columns=columns)


def test_fractions_where_pixels_belong_are_refused(tmp_path):
    scene = [[box._replace(x=0.1, y=0.2, w=0.3, h=0.1) for box in SCENE[0]]]
    for write in (samples.coco, samples.voc, samples.mot):
        with pytest.raises(ValueError, match="fractions of the image"):
            build_sketch(write(tmp_path / write.__name__, scene))


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        ("90,10,20,20,1,4,0,0", "cross the border.*1 of 1 boxes in .*odd"),
        ("190,10,20,20,1,4,0,0", "lie outside"),
        ("10,10,0,20,1,4,0,0", "dropped: empty"),
        ("10,10,20,20,0,4,0,0", "dropped: ignored region"),
    ],
)
def test_a_sound_folder_does_not_hide_the_losses_of_another(tmp_path, report, text, doubt):
    put(tmp_path / "in/sound/a.txt", table((x, 5, 9, 9, 1, 4, 0, 0) for x in range(90)))
    assert not report(tmp_path / "in", "--image-size", "100x100")["doubts"]
    put(tmp_path / "in/odd/b.txt", text)
    assert re.search(doubt, report(tmp_path / "in", "--image-size", "100x100")["doubts"])
