"""The peak memory of `swarmenv sketch build` on a generated COCO file, against the file's size."""

import json
import random
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from swarmenv.cli.output import print_table

TARGET = 2
BOXES_AN_IMAGE = 7  # about as in COCO itself
CASES = {"boxes only": (800_000, 0), "boxes and outlines": (200_000, 24)}
"""The number of annotations, and the points in each one's outline."""

# On Linux, `ru_maxrss` starts from the parent's peak, so the child reads its own from /proc.
_CHILD = """
import re, resource, sys
from pathlib import Path
from swarmenv.cli import main
try:
    main(sys.argv[1:])
finally:
    status = Path("/proc/self/status")
    own = status.exists() and re.search(r"VmHWM:\\s*(\\d+)", status.read_text())
    print(int(own[1]) * 1024 if own else resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, file=sys.stderr)
"""


def write_coco(path: Path, boxes: int, points: int) -> None:
    """Random boxes of 80 classes, with COCO's usual fields and with the categories last."""
    rng = random.Random(0)
    outline = f'"segmentation": {[[round(640 * rng.random(), 2) for _ in range(2 * points)]]}, ' * bool(
        points
    )
    images = range(boxes // BOXES_AN_IMAGE)
    with path.open("w") as file:
        file.write('{"images": [')
        for image in images:
            name = f'"file_name": "{image:012d}.jpg"'
            file.write(f'{", " * bool(image)}{{"id": {image}, {name}, "width": 640, "height": 480}}')
        file.write('], "annotations": [')
        for box in range(boxes):
            x, y = 500 * rng.random(), 340 * rng.random()
            w, h = 2 ** rng.uniform(2, 7), 2 ** rng.uniform(2, 7)
            file.write(
                f'{", " * bool(box)}{{{outline}"id": {box}, "image_id": {rng.choice(images)}, "iscrowd": 0, '
                f'"category_id": {rng.randrange(80)}, "bbox": [{x:.2f}, {y:.2f}, {w:.2f}, {h:.2f}], '
                f'"area": {w * h:.2f}}}'
            )
        file.write(f'], "categories": {json.dumps([{"id": n, "name": f"class {n}"} for n in range(80)])}}}')


def measure(work: str, boxes: int, points: int) -> dict[str, Any]:
    """Build a sketch in a new process. Its peak resident memory includes the interpreter's."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "instances.json")
        write_coco(path, boxes, points)
        size = path.stat().st_size
        command = ["sketch", "build", str(path), "-o", str(path.with_suffix(".sketch")), "--json"]
        done = subprocess.run([sys.executable, "-c", _CHILD, *command], capture_output=True, text=True)
    if done.returncode or json.loads(done.stdout)["records"] != boxes:
        raise RuntimeError(f"the generated COCO file was not read whole: {done.stderr.strip():.300}")
    peak = int(done.stderr.split()[-1])
    figures = {"boxes": boxes, "file_bytes": size, "peak_bytes": peak, "ratio": peak / size}
    return {"work": f"COCO, {work}", **figures, "target": TARGET, "met": peak <= TARGET * size}


def show(rows: list[dict[str, Any]]) -> None:
    """Print rows that `measure` gave."""
    cells = []
    for row in rows:
        sizes = (f"{row[name] / 1e6:.0f}" for name in ("file_bytes", "peak_bytes"))
        verdict = f"at most {row['target']}x {'met' if row['met'] else 'MISSED'}"
        cells.append([row["work"], f"{row['boxes']:,}", *sizes, f"{row['ratio']:.2f}x", verdict])
    print_table("Memory of sketch build", ["work", "boxes", "file MB", "peak MB", "ratio", "target"], cells)
