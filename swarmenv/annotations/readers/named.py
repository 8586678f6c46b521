"""Any text table whose columns are named, by a header or by `--columns`, and that no other reader takes."""

from swarmenv.annotations.columns import HIGH, LOW, Columns, roles
from swarmenv.annotations.entries import IMAGE_SUFFIXES, Entry
from swarmenv.annotations.readers.base import Context, Image, Labels, Reader, class_name, stated_size
from swarmenv.annotations.readers.table import Table
from swarmenv.annotations.report import LayoutError, MalformedError, Report
from swarmenv.annotations.text import is_confidence, is_number, to_number, to_whole

_FEW = 8  # More different numbers than this in as many rows are an index, and no classes.


def _without_objects(named: Columns, fields: list[str]) -> bool:
    """Whether a row names a picture and leaves the box blank."""
    return named.field(fields, "image").lower().endswith(IMAGE_SUFFIXES) and not any(named.box_fields(fields))


def _check_unknown_columns(table: Table, named: Columns, report: Report, tracked: bool) -> None:
    """Name the columns that are left out, and stop if one may be the missing class."""
    for place, (name, role) in enumerate(zip(named.names, roles(named.names), strict=True)):
        if role or not name or place in named.points or place == named.places.get("image"):
            continue
        values = [row[place] for row in table.fields if place < len(row) and row[place]]
        counts_or_measures = all(map(is_number, values)) and (
            any(map(is_confidence, values)) or len(set(values)) == len(values) > _FEW
        )
        if values and not (tracked or counts_or_measures or "class" in named.places):
            raise LayoutError(
                f"{table.entry.shown}: the column {name!r:.40} is not known, and may hold the classes. Name it "
                "`class`, or give --columns with class or - in its place"
            )
        report.tell(f"the column {name!r:.40} was left out", table.entry.shown)


def _read(entry: Entry, context: Context) -> Labels:
    table = Table(entry, context.columns)
    if not (named := table.named):
        raise LayoutError(f"{entry.shown}: no header names the columns of a box; --columns names them")
    tracked = named.places.keys() >= {"frame", "id"}
    if not table.by_option:
        _check_unknown_columns(table, named, context.report, tracked)
    labels = Labels(
        "uavswarm" if tracked else "generic", named.relative, by_corners="width" not in named.form
    )
    places: dict[tuple[str, str], int] = {}
    if named.assumed:
        text = (
            f"x and y were taken as each box's {named.assumed}; --columns with left,top or cx,cy says which"
        )
        context.report.tell(text, entry.shown, warn=True)

    def take(line: str) -> None:
        fields = table.split(line)

        def value(role: str) -> str:
            return named.field(fields, role) if named else ""

        sequence, name = value("sequence"), value("image").replace("\\", "/") or entry.name
        if "image" in named.places and not value("image"):
            raise MalformedError("the image's name is missing")
        if "frame" in named.places and "image" not in named.places:
            frame = to_whole(to_number(value("frame"), "frame"), "frame", 0)
            sequence, name = sequence or entry.stem, f"{frame:06d}"
        size = stated_size(value("image width"), value("image height"))
        place = places.get((sequence, name), len(places))
        if value("crowd").lower() in ("1", "1.0", "true"):
            labels.ignored += 1
        elif not _without_objects(named, fields):
            box = named.box(fields)
            if named.relative and not LOW <= min(box) <= max(box) <= HIGH:
                raise MalformedError(
                    "the box is not in fractions of the image, as those of the first rows are"
                )
            kind = value("class") if "class" in named.places else "object"
            kind = f"#{to_number(kind, 'class'):g}" if is_number(kind) else class_name(kind)
            track = (sequence, value("id")) if tracked and value("id") not in ("", "-1") else None
            labels.add(
                place, box, kind, {"1": 1, "2": 2}.get(value("occlusion").removesuffix(".0"), 0), track
            )
            labels.predicted |= is_confidence(value("score"))
        if place == len(places):
            places[sequence, name] = place
            labels.images.append(Image(name, size, sequence))

    table.each(context.report, take)
    return labels


READER = Reader("table", _read, ".csv", text=True)
