"""The annotation formats. To add one:

1. Write `NAME.py` here, with a function `(entry, context) -> Labels`. List the images in `Labels.images`, and call
   `Labels.add` for each box. Scaling, clipping, sizes and repeats are handled for you.
2. Start from `table.Table`, `json_stream.items`, `xml_stream.children` or `text.read_text`. Pass a bad row to
   `context.report.bad`. Raise `MalformedError` for a bad file, and `UnusedFileError` for one of another format.
3. Describe it in a `Reader`, with a `suffix` of its own, or for a table `widths` and `fits`. Add that to `READERS`,
   and a new suffix to `ANNOTATION_SUFFIXES` in `entries.py`.
4. Add a writer to `WRITERS` in `tests/annotations/samples.py`. The tests of encodings, order, archives and damaged
   input then cover the format.
"""

from swarmenv.annotations.readers import coco, cvat, dota, mot, named, visdrone, voc, yolo

# Richest first: where two formats describe the same image, the earlier one is used.
READERS = {
    reader.name: reader
    for reader in (
        *(visdrone.DET, visdrone.VIDEO, mot.READER, coco.READER, voc.READER, yolo.READER),
        *(cvat.READER, dota.READER, named.READER),
    )
}
