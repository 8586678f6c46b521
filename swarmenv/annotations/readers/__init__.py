"""The annotation formats."""

from swarmenv.annotations.readers import coco, cvat, dota, mot, named, visdrone, voc, yolo

# Richest first: where two formats describe the same image, the earlier one is used.
READERS = {
    reader.name: reader
    for reader in (
        *(visdrone.DET, visdrone.VIDEO, mot.READER, coco.READER, voc.READER, yolo.READER),
        *(cvat.READER, dota.READER, named.READER),
    )
}
