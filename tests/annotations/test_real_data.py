"""The real annotations; skipped unless SWARMENV_DATA names their folder."""

import numpy as np

from swarmenv.sketch import build_sketch, load_sketch


def test_the_bundled_sketches_rebuild(data_dir):
    val, swarm = data_dir / "VisDrone2019-DET-val", data_dir / "UAVSwarm"
    for name, paths in {"default": [val, swarm], "visdrone": [val], "uavswarm": [swarm]}.items():
        built = build_sketch(paths, image_sizes=data_dir / "visdrone-image-sizes.csv")
        assert (built, built.info()) == (load_sketch(name), load_sketch(name).info())


def test_yolo_labels_lose_only_the_occlusion(data_dir):
    native, yolo = (
        load_sketch("visdrone"),
        build_sketch(data_dir / "visdrone-val-yolo.zip", family="visdrone"),
    )
    assert np.array_equal(yolo.prior, native.prior)
    assert (yolo.bits <= native.bits).all()


def test_frames_give_the_sizes_in_the_table(data_dir, tmp_path):
    for path in (data_dir / "visdrone-frames/annotations").iterdir():
        (tmp_path / path.name).write_bytes(path.read_bytes())
    from_table = build_sketch(tmp_path, image_sizes=data_dir / "visdrone-image-sizes.csv")
    assert build_sketch(data_dir / "visdrone-frames") == from_table


def test_everything_at_once_counts_each_image_once(data_dir, report):
    result = report(data_dir, "--image-sizes", data_dir / "visdrone-image-sizes.csv")
    assert result["images"] == 6471 + 548 + 156 + 161
    assert result["records"] + sum(s["count"] for s in result["skipped"] if s["unit"] == "box") == (
        353_550 + 40_169 + 6_017
    )
    assert result["fill"] < 0.5
