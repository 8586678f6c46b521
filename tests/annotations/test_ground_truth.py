"""The same objects count once, and predictions never pass for ground truth in silence."""

import json
import random

import pytest

from annotations import samples
from annotations.samples import SIZE, film, frames, invent, picture, put, table
from swarmenv.annotations.copies import Annotated
from swarmenv.sketch import build_sketch

FILM = film()
PIXELS = ("--image-size", "1360x765")


def tracked(scene, *tail):
    """What a tracker makes of a scene: other ids, boxes a little off, and some missed."""
    rng = random.Random(1)
    return table(
        (frame, b.track + 40, *(round(value + rng.uniform(-2, 2), 2) for value in b[:4]), *tail)
        for frame, b in frames(scene)
        if rng.random() < 0.9
    )


def test_uavdt_as_it_is_published(tmp_path, report):
    root, scenes = tmp_path / "UAVDT", {"M0101": FILM, "M0102": film(1)}
    kit = root / "UAV-benchmark-MOTD_v1.0"
    for name, scene in scenes.items():
        put(kit / f"GT/{name}_gt.txt", table((f, b.track, *b[:4], 1, 1, -1) for f, b in frames(scene)))
        put(
            kit / f"GT/{name}_gt_whole.txt",
            table((f, b.track, *b[:4], 2, 4, b.kind + 1) for f, b in frames(scene)),
        )
        put(kit / f"GT/{name}_gt_ignore.txt", "1,7,800,20,200,90,1,-1,-1\n")
        put(kit / f"RES_DET/det_A/{name}.txt", "1,-1,700,20,30,30,0.2,1,-1\n")
        put(kit / f"RES_MOT/det_A/B/{name}.txt", tracked(scene, 1, -1, -1, -1))
        put(root / f"M_attr/train/{name}_attr.txt", "1,0,0,0,1,1,1,0,0,1")
        picture(root / f"UAV-benchmark-M/{name}/img000001.jpg")
    expected = build_sketch([samples.mot(tmp_path / name, scene) for name, scene in scenes.items()])
    result = report(root)
    assert (result["digest"], result["records"], result["images"]) == (expected.digest, 144, 24)
    assert result["classes"] == {"car": 48, "truck": 48, "bus": 48}
    assert build_sketch(kit / "GT") == build_sketch(kit.glob("GT/*_gt.txt")) == expected


@pytest.mark.parametrize("tail", [(-1, -1, -1, -1), (0.8,), (), (1, -1, -1, -1), (1, 1, -1, -1)])
@pytest.mark.parametrize("name", ["clip/res.txt", "clip/sort/a.txt", "results/y/clip.txt", "a.txt"])
def test_a_trackers_output_is_skipped_if_its_place_or_its_scores_mark_it(tmp_path, report, name, tail):
    root = samples.mot(tmp_path / "data", FILM)
    expected = build_sketch(root)
    put(root / name, tracked(FILM, *tail))
    result = report(root, *PIXELS)
    if name == "a.txt" and tail in [(), (1, -1, -1, -1)]:
        assert result["images"] == 24 and "read twice" in result["doubts"]
    else:
        assert (result["digest"], result["images"]) == (expected.digest, 12)


def test_predictions_alone_are_read_with_a_warning(tmp_path, report):
    path = put(samples.mot(tmp_path / "data", FILM) / "other.txt", tracked(film(5), 0.8, -1, -1, -1))
    assert "predictions were skipped" in report(tmp_path / "data", *PIXELS)["doubts"]
    assert "for want of ground truth" in report(path, *PIXELS)["doubts"]
    data = samples.coco_data(FILM)
    data["annotations"][3]["score"] = 0.4
    assert "predictions" in report(put(tmp_path / "a.json", json.dumps(data)))["doubts"]


@pytest.mark.parametrize("second", samples.WRITERS)
@pytest.mark.parametrize("first", ["mot", "yolo", "coco"])
def test_two_clips_of_one_car_park_are_both_read_whole(tmp_path, report, first, second):
    def clip(seed):
        """For its first frames, only parked cars are in view."""
        return [
            FILM[0] + [b._replace(track=9) for b in boxes[:1] if n > 8] for n, boxes in enumerate(film(seed))
        ]

    samples.WRITERS[first](tmp_path / "days/monday", clip(1))
    samples.WRITERS[second](tmp_path / "days/tuesday", clip(2))
    result = report(tmp_path / "days", *PIXELS)
    assert (result["records"], result["images"]) == (2 * (12 * 6 + 3), 24)


def test_a_conversion_that_left_boxes_out_is_a_copy(tmp_path):
    expected = build_sketch(samples.voc(tmp_path, FILM))
    assert build_sketch(samples.yolo(tmp_path, [boxes[:2] for boxes in FILM])) == expected


def test_the_comparisons_grow_no_faster_than_the_clips(tmp_path, monkeypatch):
    for seed in range(60):
        (samples.coco if seed % 2 else samples.yolo)(tmp_path / str(seed), film(seed, length=2))
    samples.voc(tmp_path / "copy", film(7, length=2))
    calls, repeats = [], Annotated.repeats
    monkeypatch.setattr(Annotated, "repeats", lambda *pair: calls.append(1) or repeats(*pair))
    assert build_sketch(tmp_path).images == 120 and len(calls) < 2 * 120


def test_copies_of_a_sequence_count_once_and_other_sequences_count(tmp_path, report):
    def write(name, scene):
        rows = table((frame, b.track, *b[:4], 1, 1, 1) for frame, b in frames(scene))
        put(tmp_path / f"data/{name}/gt/gt.txt", rows)
        return report(tmp_path / "data", *PIXELS)

    write("02-DPM", FILM)
    assert write("02-SDP", FILM)["skips"] == {"copy of an image already read": 12}
    assert (write("half", FILM[:6])["records"], write("04", film(1))["doubts"]) == (72, "")
    parked = [boxes[:4] + other[4:] for boxes, other in zip(FILM, film(2), strict=True)]
    result = write("later", parked)
    assert result["records"] == 3 * 72
    assert "read twice" in result["doubts"]


@pytest.mark.parametrize("truth", [samples.yolo, samples.voc, samples.visdrone])
def test_predictions_for_labelled_images_are_skipped(tmp_path, report, truth):
    root = truth(tmp_path / "data", invent())
    expected = report(root, *PIXELS)["digest"]
    for index in range(4):
        put(root / f"a/im{index}.txt", "0 0.2 0.3 0.1 0.1 0.87\n")
    result = report(root, *PIXELS)
    assert (result["digest"], result["skips"]["predictions for an image already read"]) == (expected, 4)


def test_a_training_log_is_not_a_label_file(tmp_path):
    put(samples.yolo(tmp_path, FILM) / "results.csv", "epoch,box_loss,a,b,c\n1,0.5,0.5,0.2,0.2\n")
    assert build_sketch(tmp_path).records == 72


def test_renamed_and_redrawn_copies_are_warned_of(tmp_path, report):
    scene = [film(seed)[0] for seed in range(5)]
    first = samples.voc(tmp_path / "a", scene)
    assert not report(first, samples.yolo(tmp_path / "b", [film(seed)[0] for seed in range(5, 10)]))["doubts"]
    for path in samples.yolo(tmp_path / "c", scene).rglob("*.txt"):
        path.rename(path.with_stem(f"{path.stem}_jpg.x7"))
    assert "read twice" in report(first, tmp_path / "c")["doubts"]
    redrawn = samples.voc(tmp_path / "d", [[b._replace(x=b.x + 3) for b in boxes] for boxes in scene])
    assert "read twice" in report(first, redrawn)["doubts"]


def test_sequences_converted_to_one_folder_of_images_are_warned_of(tmp_path):
    for seed in range(3):
        samples.mot(tmp_path / str(seed), film(seed))
    samples.yolo(tmp_path, [boxes for seed in range(3) for boxes in film(seed)])
    with pytest.warns(UserWarning, match="read twice"):
        build_sketch(tmp_path, image_size=SIZE)
