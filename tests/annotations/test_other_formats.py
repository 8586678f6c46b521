"""CVAT's shapes, COCO as a stream, and the formats that are refused by name."""

import json
import tracemalloc

import pytest

from annotations import samples
from annotations.samples import SIZE, Box, invent, put
from swarmenv.sketch import build_sketch

KITTI = "Car 0.00 0 -1.5 580.2 170.3 610.1 200.7 1.6 1.6 3.6 -0.6 1.7 46.7 -1.5\n"


@pytest.mark.parametrize(
    ("name", "content", "called"),
    [
        ("000001.txt", KITTI, "KITTI"),
        ("0001.txt", "0 1 " + KITTI, "KITTI tracking"),
        ("annotations.txt", '0 10 20 30 40 5 0 0 1 "Biker"\n', "Stanford Drone"),
        ("faces.txt", "a/b.jpg\n1\n10 20 30 40 0 0 0 0 0 0\n", "WIDER FACE"),
        ("_annotations.txt", "a.jpg 10,20,30,40,0 15,25,35,45,1\n", "keras-yolo"),
        ("groundtruth.txt", "10,20,30,40\n11,20,30,40\n", "single-object"),
        ("boxes.csv", "a.jpg,10,20,30,40,car\n", "columns are not known"),
        (
            "a.json",
            '{"shapes": [{"label": "a", "points": [[1, 2], [3, 4]]}], "imagePath": "a.jpg"}',
            "LabelMe JSON",
        ),
        ("a.json", '[{"image_id": 1, "bbox": [1, 2, 3, 4], "score": 0.5}]', "COCO results"),
        ("a.json", '[{"name": "a.jpg", "labels": [{"box2d": {"x1": 1}}]}]', "BDD100K"),
        ("a.json", '{"annotations": [{"bbox": [{"top": 1}]}]}', "not COCO's"),
        (
            "a.xml",
            "<annotation><object><polygon><pt><x>1</x></pt></polygon></object></annotation>",
            "LabelMe XML",
        ),
        ("a.xml", "<annotation><objects><object><points/></object></objects></annotation>", "VOC-like"),
        ("a.xml", '<?xml version="1.0"?><!-- <a> --><sequence><frame/></sequence>', "UA-DETRAC"),
        ("a.tfrecord", "x", "TFRecord"),
    ],
)
def test_a_format_that_is_not_read_is_called_that(tmp_path, report, name, content, called):
    path = put(tmp_path / "data/other" / name, content)
    put(tmp_path / "data/calib/000001.txt", "P0: 7 0 6 0 0 7 1 0 0 0 1 0" if name == "000001.txt" else "")
    with pytest.raises(ValueError, match=f"{name}: unsupported format: .*{called}") as refusal:
        build_sketch(tmp_path / "data", image_size=SIZE)
    assert "--skip-bad" not in str(refusal.value)
    assert called in report(path.parent, samples.voc(tmp_path / "voc", invent()))["doubts"]


def test_the_advice_for_kitti_works(tmp_path):
    path = put(tmp_path / "a.txt", KITTI)
    with pytest.raises(ValueError, match="--columns") as refusal:
        build_sketch(path)
    columns = str(refusal.value).split("--columns ")[1].split()[0]
    expected = build_sketch(samples.voc(tmp_path / "voc", [[Box(580.2, 170.3, 29.9, 30.4)]]))
    assert build_sketch(path, columns=columns, image_size=SIZE) == expected


@pytest.mark.parametrize(
    "shape",
    [
        'box xtl="300" ytl="-100" xbr="500" ybr="700" rotation="90"',
        'polygon points="0,250;400,200;800,400"',
        'ellipse cx="400" cy="300" rx="100" ry="400" rotation="270"',
        'mask left="0" top="200" width="800" height="200" rle="0, 160000"',
    ],
)
def test_cvat_shapes_count_as_their_upright_box(tmp_path, report, shape):
    image = (
        f'<image name="a" width="{SIZE[0]}" height="{SIZE[1]}"><{shape} label="a"/><points/><tag/></image>'
    )
    result = report(put(tmp_path / "a.xml", f"<annotations>{image}</annotations>"))
    assert result["digest"] == build_sketch(samples.voc(tmp_path / "voc", [[Box(0, 200, 800, 200)]])).digest
    assert (result["clipped"], list(result["skips"].values())) == (0, [1])


def test_dota_with_numbers_for_classes(tmp_path):
    expected = build_sketch(samples.dota(tmp_path, invent()), image_size=SIZE)
    for path in tmp_path.rglob("*.txt"):
        rows = [line.split() for line in path.read_text().splitlines()[2:]]
        put(path, samples.table(((*row[:8], samples.NAMES.index(row[8])) for row in rows), " "))
    assert build_sketch(tmp_path, image_size=SIZE) == expected


@pytest.mark.parametrize("block", [7, 64, 2**16])
def test_coco_in_any_order_and_cut_anywhere(tmp_path, monkeypatch, block):
    expected = build_sketch(samples.voc(tmp_path / "voc", invent()))
    data = samples.coco_data(invent())
    for item in data["annotations"]:
        item.update(area=float("nan"), id=2**70, note='é\\"[[[, \\', far=-float("inf"))
    monkeypatch.setattr("swarmenv.annotations.text._BLOCK", block)
    text = json.dumps(dict(reversed(data.items())), ensure_ascii=False)
    assert build_sketch(put(tmp_path / "a.json", text)) == expected
    with pytest.raises(ValueError, match="line 3: not valid JSON"):
        build_sketch(put(tmp_path / "a.json", text[:-1] + ',\n"a": 1,\n"b" 2,\n"c": 3}'))


def test_coco_is_not_held_in_memory(tmp_path):
    data = samples.coco_data(invent(boxes=100))
    for item in data["annotations"]:
        item["note"] = "x" * 40_000
    path = put(tmp_path / "a.json", json.dumps(data))
    tracemalloc.start()
    build_sketch(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < path.stat().st_size / 2
