"""Each format is detected and read, and the same boxes give the same sketch however they are stored."""

import json
import re
import zipfile

import pytest

from annotations import samples
from annotations.samples import NAMES, SIZE, Box, invent, put
from swarmenv.sketch import build_sketch

SCENE = invent()
HEADERS = {
    "visdrone": "bbox_left,bbox_top,bbox_width,bbox_height,score,object_category,truncation,occlusion",
    "visdrone-mot": "frame_index,target_id,left,top,width,height,score,category,truncation,occlusion",
    "mot": "frame,id,x,y,w,h,conf,class,visibility",
    "yolo": "class x_center y_center width height",
}
ENCODINGS = {
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf16": lambda text: text.encode("utf-16"),
    "utf16 without a mark": lambda text: text.encode("utf-16-be"),
    "blank lines": lambda text: "\n" + text.replace("\n", "\n \n"),
}
SPELLINGS = {
    "spaces": lambda text: text.replace(",", "  "),
    "tabs": lambda text: re.sub("[, ]", "\t", text),
    "semicolons": lambda text: re.sub("[, ]", ";", text),
    "padded commas": lambda text: re.sub("[, ]", " , ", text),
    "trailing commas": lambda text: text.replace("\n", ",\n"),
    "floats": lambda text: re.sub(r"(?<![\d.])(\d+)(?![\d.])", r"\1.0", text),
    "decimal commas": lambda text: re.sub("[, ]", ";", text).replace(".", ","),
    "decimal commas and spaces": lambda text: text.replace(",", " ").replace(".", ","),
    "remarks": lambda text: "sep=;\n# exported\n" + re.sub("[, ]", ";", text),
    "three decimals": lambda text: re.sub(r"(?<![\d.])(\d+)(?![\d.])", r"\1.000", re.sub("[, ]", ";", text)),
    "code fence": lambda text: f"```csv\n{text}```\n",
    "quotes": lambda text: re.sub(r"[-\d.]+", r'"\g<0>"', text),
    "reversed": lambda text: "\n".join(text.splitlines()[::-1]),
}


def build(*paths, **options):
    return build_sketch(paths, image_size=SIZE, **options)


def rewrite(folder, change, pattern="*.*"):
    for path in folder.rglob(pattern):
        put(path, change(path.read_text()))


@pytest.mark.parametrize("format", samples.WRITERS)
def test_detects_and_reads(tmp_path, format):
    sketch = build(samples.WRITERS[format](tmp_path, SCENE))
    assert (sketch.records, sketch.images) == (48, 4)
    assert [source.format for source in sketch.sources] == [format]


@pytest.mark.parametrize("format", samples.WRITERS)
@pytest.mark.parametrize("change", ENCODINGS)
def test_encodings(tmp_path, format, change):
    expected = build(samples.WRITERS[format](tmp_path, SCENE))
    rewrite(tmp_path, ENCODINGS[change])
    assert build(tmp_path) == expected


@pytest.mark.parametrize("format", HEADERS)
@pytest.mark.parametrize("change", [*SPELLINGS, "header", "title"])
def test_spellings(tmp_path, format, change):
    expected = build(samples.WRITERS[format](tmp_path, SCENE))
    top = ("Survey 2024\n" if change == "title" else "") + HEADERS[format] + "\n"
    rewrite(tmp_path, SPELLINGS.get(change, lambda text: top + text), "*.txt")
    assert build(tmp_path) == expected


@pytest.mark.parametrize("format", samples.WRITERS)
def test_names_strays_and_archives(tmp_path, format):
    expected = build(samples.WRITERS[format](tmp_path / "plain", SCENE))
    root = samples.WRITERS[format](tmp_path / "données 無人機", SCENE)
    for path in list(root.rglob("*.*")):
        path.rename(path.with_suffix(path.suffix.upper()))
        put(path.parent / "README.txt", "Recorded in 2019\n1, 2, 3, 4, 5\n".encode("cp1252") + b"\xe9")
        put(path.parent / "classes.txt", "\n".join(NAMES))
        put(path.parent / "notes.txt", "Remember to check the second batch.")
        put(path.parent / f"._{path.name}", b"\0\5\x16\7")
        put(root / "__MACOSX" / path.name, b"\0\5\x16\7")
    put(root / "package.json", '{"name": "viewer"}')
    put(root / "layout.xml", "<project/>")
    archive = samples.zipped(root, tmp_path / "DATA.ZIP")
    for sketch in (build(root), build(archive), build(root, archive, root)):
        assert (sketch, sketch.images) == (expected, 4)


def test_zip_with_backslashes_inside_a_folder(tmp_path):
    root = samples.mot(tmp_path / "plain", SCENE)
    (tmp_path / "downloads").mkdir()
    with zipfile.ZipFile(tmp_path / "downloads/a.zip", "w") as archive:
        for path in root.rglob("*.*"):
            archive.writestr("\\".join(path.relative_to(root).parts), path.read_bytes())
    assert build_sketch(tmp_path / "downloads") == build_sketch(root)


@pytest.mark.parametrize("seed", range(4))
def test_formats_agree(tmp_path, seed):
    scene = invent(seed, boxes=40)
    folders = {name: write(tmp_path / name, scene) for name, write in samples.WRITERS.items()}
    generic = ("coco", "voc", "yolo", "cvat", "dota", "table")
    native = build(folders["visdrone"])
    assert build(folders["visdrone-mot"]) == native
    assert {build(folders[name], family="visdrone") for name in generic} == {native}
    assert len({build(folders[name]) for name in generic}) == 1
    assert build_sketch(samples.cvat_video(tmp_path / "video", scene)) == build_sketch(folders["mot"])
    assert build_sketch(samples.tracked_coco(tmp_path / "json", scene)) == build_sketch(folders["mot"])


@pytest.mark.parametrize(
    ("folder", "name", "text"),
    [
        ("val/labels", "data.yaml", f"names: {NAMES[::-1]}"),
        (
            "labels/val",
            "VisDrone.yaml",
            "names:\n" + "".join(f"  {9 - i}: {n}\n" for i, n in enumerate(NAMES)),
        ),
        ("labels", "classes.txt", "\n".join(NAMES[::-1]).upper()),
    ],
)
def test_yolo_layouts_and_class_names(tmp_path, folder, name, text):
    expected = build(samples.visdrone(tmp_path / "native", SCENE))
    root = samples.yolo(tmp_path / "yolo", SCENE, folder, number=lambda kind: 9 - kind)
    assert build_sketch(root, family="visdrone") != expected
    put(root / name, "names: [car" if name.endswith("yaml") else "kite")
    with pytest.warns(UserWarning, match="no class names were taken|does not have: kite"):
        build_sketch(root, family="visdrone")
    put(root / name, text)
    assert build_sketch(root, family="visdrone") == build_sketch(root / folder, family="visdrone") == expected


def test_yolo_outlines_scores_and_keypoints_give_their_box(tmp_path):
    expected = build_sketch(put(tmp_path / "a.txt", "2 0.3 0.5 0.2 0.4"))
    assert build_sketch(put(tmp_path / "a.txt", "2 0.2 0.3 0.4 0.4 0.3 0.7")) == expected
    assert build_sketch(put(tmp_path / "a.txt", "2 0.3 0.5 0.2 0.4 0.91")) == expected
    put(tmp_path / "data.yaml", "kpt_shape: [1, 2]\nnames: [a, b, c]")
    assert build_sketch(put(tmp_path / "a.txt", "2 0.3 0.5 0.2 0.4 0.9 0.9")) == expected


def test_voc_in_a_declared_code_page_with_parts(tmp_path, report):
    part = samples.voc_text([Box(1, 1, 8, 8)]).splitlines()[2].replace("object", "part")
    text = samples.voc_text([Box(5, 5, 50, 50)]).replace("pedestrian</name>", f"无人机</name>{part}")
    path = put(tmp_path / "a.xml", f'<?xml version="1.0" encoding="GBK"?>{text}'.encode("gbk"))
    assert report(path)["classes"] == {"无人机": 1}


@pytest.mark.parametrize("format", ["voc", "cvat", "dota", "table"])
def test_accents_in_the_code_page_of_windows(tmp_path, report, format):
    root = samples.WRITERS[format](tmp_path / "data", SCENE)
    rewrite(root, lambda text: text.replace("bicycle", "vélo").encode("cp1252"))
    assert "vélo" in report(root, "--image-size", "1360x765")["classes"]


def test_coco_ids_and_numbers_as_text(tmp_path):
    data = samples.coco_data(SCENE)
    for item in data["annotations"]:
        item.update(image_id=str(item["image_id"]), category_id=float(item["category_id"]))
        item["bbox"] = list(map(str, item["bbox"]))
    data["info"] = "[" * 100 + '\\"'
    assert build(put(tmp_path / "a.json", json.dumps(data))) == build(samples.coco(tmp_path / "b", SCENE))


def test_format_overrides_the_guess(tmp_path):
    path = put(tmp_path / "clip.txt", "1,1,10,10,30,30,1,1,0,0\n")
    assert build(path).sources[0].format == "visdrone-mot"
    assert build(path, format="mot").sources[0].format == "mot"
    short = put(tmp_path / "short/clip.dat", "1,1,10,10,30,30\n")
    assert build(short, format="mot") == build(path, format="mot")
    samples.yolo(samples.visdrone(tmp_path / "both", SCENE), SCENE)
    assert [source.format for source in build(tmp_path / "both", format="yolo").sources] == ["yolo"]
