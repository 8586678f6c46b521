"""Invented boxes, and writers that put them in each format."""

import json
import random
import zipfile
from typing import NamedTuple

from PIL import Image

SIZE = (1360, 765)
NAMES = [
    *("pedestrian", "people", "bicycle", "car", "van"),
    *("truck", "tricycle", "awning-tricycle", "bus", "motor"),
]


class Box(NamedTuple):
    x: int
    y: int
    w: int
    h: int
    kind: int = 0
    occlusion: int = 0
    track: int = 1


def invent(seed=0, images=4, boxes=12, occlusion=False):
    """Lists of boxes, one list an image. Some cross the border."""
    rng = random.Random(seed)

    def box(track):
        w, h = (int(2 ** rng.uniform(2.5, 8.5)) for _ in "wh")
        x, y = rng.randrange(-3, SIZE[0] - 2), rng.randrange(-3, SIZE[1] - 2)
        return Box(x, y, w, h, rng.randrange(10), rng.randrange(3) * occlusion, track)

    return [[box(track + 1) for track in range(boxes)] for _ in range(images)]


def film(seed=0, length=12, tracks=6):
    """A scene whose boxes drift, as objects in a video do."""
    rng = random.Random(seed)
    first = [
        Box(
            rng.randrange(50, 1200),
            rng.randrange(50, 650),
            rng.randrange(20, 60),
            rng.randrange(20, 60),
            t % 3,
            0,
            t,
        )
        for t in range(1, tracks + 1)
    ]
    return [[b._replace(x=b.x + 3 * step, y=b.y + step) for b in first] for step in range(length)]


def put(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def picture(path, size=SIZE):
    """PNG data whatever the extension, as in UAVSwarm."""
    path.parent.mkdir(parents=True, exist_ok=True)
    Image.new("1", size).save(path, "PNG")


def table(rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def frames(scene):
    return [(frame, box) for frame, boxes in enumerate(scene, 1) for box in boxes]


def visdrone(root, scene):
    for index, boxes in enumerate(scene):
        put(
            root / f"annotations/im{index}.txt", table((*b[:4], 1, b.kind + 1, 0, b.occlusion) for b in boxes)
        )
    return root


def visdrone_mot(root, scene):
    rows = [(frame, b.track, *b[:4], 1, b.kind + 1, 0, b.occlusion) for frame, b in frames(scene)]
    put(root / "annotations/clip.txt", table(rows))
    return root


def mot(root, scene):
    put(root / "clip/gt/gt.txt", table((frame, b.track, *b[:4], 1, 1, 1) for frame, b in frames(scene)))
    info = f"[Sequence]\nname=clip\nseqLength={len(scene)}\nimWidth={SIZE[0]}\nimHeight={SIZE[1]}\n"
    put(root / "clip/seqinfo.ini", info)
    return root


def coco_data(scene):
    size = {"width": SIZE[0], "height": SIZE[1]}
    return {
        "images": [{"id": 51 + i, "file_name": f"im{i}.jpg", **size} for i in range(len(scene))],
        "categories": [{"id": 90 - i, "name": name} for i, name in enumerate(NAMES)],
        "annotations": [
            {"image_id": 50 + frame, "category_id": 90 - b.kind, "bbox": list(b[:4])}
            for frame, b in frames(scene)
        ],
    }


def coco(root, scene):
    put(root / "instances.json", json.dumps(coco_data(scene), indent=1))
    return root


def tracked_coco(root, scene):
    """As UAVSwarm's json: one misnamed class, and track ids that are not those of gt.txt."""
    data = coco_data(scene)
    data["categories"] = [{"id": 1, "name": "pedestrian"}]
    for frame, image in enumerate(data["images"], 1):
        image.update(file_name=f"clip/img1/{frame:06d}.jpg", frame_id=frame, video_id=3)
    for item, (_, box) in zip(data["annotations"], frames(scene), strict=True):
        item.update(category_id=1, track_id=900 - 7 * box.track, conf=1.0, iscrowd=0)
    put(root / "annotations/train.json", json.dumps(data))
    return root


def voc_text(boxes):
    objects = "".join(
        f"<object><name>{NAMES[b.kind]}</name><bndbox><xmin>{b.x}</xmin><ymin>{b.y}</ymin>"
        f"<xmax>{b.x + b.w}</xmax><ymax>{b.y + b.h}</ymax></bndbox></object>\n"
        for b in boxes
    )
    size = f"<size><width>{SIZE[0]}</width><height>{SIZE[1]}</height></size>"
    return f"<annotation>\n{size}\n{objects}</annotation>"


def voc(root, scene):
    for index, boxes in enumerate(scene):
        put(root / f"Annotations/im{index}.xml", voc_text(boxes))
    return root


def yolo(root, scene, folder="labels", number=lambda kind: kind):
    def fractions(b):
        pixels = (b.x + b.w / 2, b.y + b.h / 2, b.w, b.h)
        return [f"{value / side:.6f}" for value, side in zip(pixels, SIZE * 2, strict=True)]

    for index, boxes in enumerate(scene):
        put(root / folder / f"im{index}.txt", table(((number(b.kind), *fractions(b)) for b in boxes), " "))
    return root


def dota(root, scene):
    """Each box as the diamond that touches its four sides."""
    for index, boxes in enumerate(scene):
        rows = [
            (x + w / 2, y, x + w, y + h / 2, x + w / 2, y + h, x, y + h / 2, NAMES[kind], track % 2)
            for x, y, w, h, kind, _, track in boxes
        ]
        put(root / f"labelTxt/im{index}.txt", "imagesource:Invented\ngsd:0.5\n" + table(rows, " "))
    return root


def cvat_box(b, more=""):
    return f'<box {more} occluded="0" xtl="{b.x}" ytl="{b.y}" xbr="{b.x + b.w}" ybr="{b.y + b.h}"/>\n'


def cvat(root, scene):
    images = "".join(
        f'<image id="{index}" name="im{index}.jpg" width="{SIZE[0]}" height="{SIZE[1]}">\n'
        + "".join(cvat_box(b, f'label="{NAMES[b.kind]}"') for b in boxes)
        + "</image>\n"
        for index, boxes in enumerate(scene)
    )
    put(root / "annotations.xml", f"<annotations>\n<version>1.1</version>\n{images}</annotations>")
    return root


def cvat_video(root, scene):
    size = f"<original_size><width>{SIZE[0]}</width><height>{SIZE[1]}</height></original_size>"
    text = f"<annotations><meta><task><name>film</name><size>{len(scene)}</size>{size}</task></meta>"
    for track in {b.track for _, b in frames(scene)}:
        text += f'<track id="{track}" label="bird">'
        text += "".join(
            cvat_box(b, f'frame="{f - 1}" outside="0"') for f, b in frames(scene) if b.track == track
        )
        text += cvat_box(Box(1, 1, 9, 9), 'frame="0" outside="1"') + "</track>"
    put(root / "annotations.xml", text + "</annotations>")
    return root


def named_table(root, scene):
    rows = [
        (f"im{frame - 1}.jpg", *SIZE, NAMES[b.kind], b.x, b.y, b.x + b.w, b.y + b.h)
        for frame, b in frames(scene)
    ]
    put(root / "boxes.csv", "filename,width,height,class,xmin,ymin,xmax,ymax\n" + table(rows))
    return root


WRITERS = {
    "visdrone": visdrone,
    "visdrone-mot": visdrone_mot,
    "mot": mot,
    "coco": coco,
    "voc": voc,
    "yolo": yolo,
    "cvat": cvat,
    "dota": dota,
    "table": named_table,
}


def zipped(folder, target):
    with zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED) as archive:
        for path in sorted(folder.rglob("*")):
            archive.write(path, path.relative_to(folder))
    return target
