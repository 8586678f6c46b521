"""What is used, clipped, skipped and not counted twice; and where image sizes come from."""

import json
from contextlib import suppress

import pytest

from annotations import samples
from annotations.samples import SIZE, Box, invent, picture, put
from swarmenv.sketch import build_sketch

SCENE = invent()


def test_skipped_and_clipped_boxes(tmp_path, report):
    rows = [
        *("10,10,20,20,1,4,0,0", "10,10,20,20,1,4,0,0", "90,-10,30,30,1,4,0,0", "80,80,20,20,1,1,0,0"),
        *("5,5,9,9,0,0,0,0", "5,5,9,9,0,11,0,0", "5,5,9,0,1,4,0,0", "100,5,9,9,1,4,0,0"),
    ]
    put(tmp_path / "a/1.txt", "\n".join(rows))
    put(tmp_path / "a/2.txt", "")
    result = report(tmp_path / "a", "--image-size", "100x100")
    assert (result["records"], result["images"], result["clipped"]) == (3, 2, 1)
    assert result["skips"] == {
        "ignored region": 2,
        "empty: no width or height": 1,
        "outside the image": 1,
        "duplicate row": 1,
    }
    clean = put(tmp_path / "b/1.txt", "\n".join([rows[0], "90,0,10,20,1,4,0,0", rows[3]]))
    assert build_sketch(clean, image_size="100x100").digest == result["digest"]


def test_ignore_flags_of_mot_and_coco(tmp_path, report):
    gt = put(tmp_path / "gt.txt", "1,1,5,5,9,9,1,1,1\n1,2,50,5,9,9,0,7,1\n")
    assert report(gt, "--image-size", "99x99")["skips"] == {"ignored region": 1}
    data = samples.coco_data(SCENE)
    data["annotations"][0]["iscrowd"] = 1
    data["annotations"][1]["ignore"] = True
    assert report(put(tmp_path / "a.json", json.dumps(data)))["records"] == 46


def test_detections_count_only_without_ground_truth(tmp_path):
    root = samples.mot(tmp_path, [*SCENE, []])
    expected = build_sketch(root)
    rows = [(frame, -1, *box[:4], 0, -1, -1, -1) for frame, box in samples.frames(SCENE)]
    put(root / "clip/det/det.txt", samples.table(rows))
    put(root / "clip/gt/notes.txt", "")
    put(root / "clip/gt/gt_val_half.txt", "1,1,5,5,9,9,1,1,1")
    assert (build_sketch(root), expected.images) == (expected, 5)
    assert build_sketch(root / "clip/det").records == 48


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (samples.visdrone, samples.yolo),
        (samples.visdrone, samples.coco),
        (samples.voc, samples.yolo),
        (samples.yolo, samples.dota),
        (samples.coco, samples.cvat),
        (samples.voc, samples.named_table),
        (samples.mot, samples.cvat_video),
        (samples.mot, samples.tracked_coco),
    ],
)
def test_a_second_format_is_not_counted_but_other_boxes_are(tmp_path, first, second):
    scene = invent(occlusion=True)
    expected = build_sketch(first(tmp_path, scene), image_size=SIZE)
    both = build_sketch(second(tmp_path, scene), image_size=SIZE)
    assert (both, both.images) == (expected, 4)
    unrelated = build_sketch(second(tmp_path, invent(seed=9)), image_size=SIZE)
    assert (unrelated.records, unrelated.images) == (96, 8)


def test_a_part_of_a_json_is_not_counted_again(tmp_path):
    whole, part = samples.tracked_coco(tmp_path / "z", SCENE), samples.tracked_coco(tmp_path / "a", SCENE[:2])
    assert build_sketch([part, whole]) == build_sketch(whole)


def test_an_image_that_a_json_lists_twice_counts_once_unless_in_two_videos(tmp_path):
    data = samples.coco_data(SCENE[:1] * 2)
    data["images"][1]["file_name"] = data["images"][0]["file_name"]
    assert build_sketch(put(tmp_path / "a.json", json.dumps(data))).records == 12
    data["images"][1]["video_id"] = 2
    assert build_sketch(put(tmp_path / "a.json", json.dumps(data))).records == 24


def test_linked_folders_are_read_once(tmp_path):
    root = samples.voc(tmp_path / "real", SCENE)
    with suppress(OSError):
        (root / "loop").symlink_to(root)
    if not (root / "loop").is_symlink():
        pytest.skip("this account cannot make symbolic links")
    (tmp_path / "links").mkdir()
    (tmp_path / "links/data").symlink_to(root)
    assert build_sketch(tmp_path / "links").records == 48


@pytest.mark.parametrize(
    ("write", "pattern", "annotations"),
    [
        (samples.visdrone, "images/im{}.JPG", "annotations"),
        (samples.visdrone, "annotations/im{}.png", "annotations"),
        (samples.visdrone, "photos/day 1/im{}.jpg", "."),
        (samples.visdrone_mot, "sequences/clip/000000{}.jpg", "annotations"),
        (samples.mot, "clip/img1/00000{}.jpg", "clip/gt/gt.txt"),
    ],
)
def test_sizes_from_image_headers(tmp_path, write, pattern, annotations):
    root = write(tmp_path / "data", SCENE)
    (root / "clip/seqinfo.ini").unlink(missing_ok=True)
    expected = build_sketch(root, image_size=SIZE)
    with pytest.raises(ValueError, match=r"no size is known.*--image-sizes CSV.*--image-size WxH"):
        build_sketch(root)
    for index in range(4):
        picture(root / pattern.format(index))
    assert build_sketch(root / annotations) == expected
    assert build_sketch(samples.zipped(root, tmp_path / "a.zip")) == expected


def test_each_image_takes_the_first_size_on_offer(tmp_path, report):
    root = samples.visdrone(tmp_path / "data", [[Box(100, 100, 50, 50)]] * 3)
    picture(root / "images/im0.jpg", (200, 200))
    put(root / "images/im1.jpg", "not a picture")
    sizes = put(root / "sizes.csv", "stem,width,height\nim0,999,999\nim1,400,400\n")
    sketch = build_sketch(root, image_sizes=sizes, image_size=(800, 800))
    assert [index for index in range(32) if sketch.prior[index, index]] == [5, 10, 20]
    origins = report(root, "--image-sizes", sizes, "--image-size", "800X800")["image_sizes"]
    assert origins == {"image headers": 1, "--image-sizes": 1, "--image-size": 1}
    with pytest.raises(ValueError, match=r"'im2'.*add it to the --image-sizes file"):
        build_sketch(root, image_sizes=sizes, skip_bad=True)


def test_pictures_that_disagree_are_no_answer(tmp_path):
    samples.visdrone(tmp_path, SCENE[:1])
    picture(tmp_path / "large/im0.jpg")
    picture(tmp_path / "small/im0.jpg", (64, 64))
    with pytest.raises(ValueError, match="no size is known"):
        build_sketch(tmp_path)


@pytest.mark.parametrize(
    "text",
    [
        "im0,1360,765",
        "\ufeffSizes\r\nHeight;File name;Width\r\n765.0;images/IM0.jpg;1360\r\n;;\r\n",
        ',stem,width,height\n0,"a, b",1,1\n1,im0,1360,765\n',
    ],
)
def test_size_tables(tmp_path, text):
    root = samples.visdrone(tmp_path / "data", SCENE[:1])
    assert build_sketch(root, image_sizes=put(tmp_path / "s.csv", text)) == build_sketch(
        root, image_size=SIZE
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("stem,width,height\nim0,0,765", "line 2: image width 0"),
        ("im0,1360", "line 1: expected stem,width,height"),
        ("im0,1360,765\nim0,99,99", "line 2.*another size"),
        ("im0;1,360;765", "line 1.*ambiguous"),
        ("im0;1.000;765", "line 1.*ambiguous"),
        ("", "no rows"),
    ],
)
def test_bad_size_tables(tmp_path, text, message):
    with pytest.raises(ValueError, match=message):
        build_sketch(samples.visdrone(tmp_path / "data", SCENE), image_sizes=put(tmp_path / "s.csv", text))
