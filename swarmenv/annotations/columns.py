"""What the columns of a text table mean, from its header or from `--columns`."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from swarmenv.annotations.entries import IMAGE_SUFFIXES
from swarmenv.annotations.text import is_number, loose_number, refuse_grouped, to_number

LOW, HIGH = -1, 2  # a box may cross the border, but pixels must not pass for fractions
MORE = "..."
EDGES = ("left", "top", "width", "height")
CENTRED = ("x centre", "y centre", "width", "height")
CORNERS = ("left", "top", "right", "bottom")
_SPELLINGS = {
    "sequence": "sequence seq sequencename video videoid videoname clip",
    "image": "image imageid imagename imagepath imagefile img imgname file filename filepath path stem",
    "image width": "imagewidth imgwidth imwidth imagew imgw framewidth",
    "image height": "imageheight imgheight imheight imageh imgh frameheight",
    "frame": "frame frameid frameindex frameidx frameno framenum framenumber",
    "id": "id track trackid trackerid trackingid identity",
    "left": "left xmin minx x1 xtl tlx xleft topleftx",
    "top": "top ymin miny y1 ytl tly ytop toplefty",
    "right": "right xmax maxx x2 xbr brx xright bottomrightx",
    "bottom": "bottom ymax maxy y2 ybr bry ybottom bottomrighty",
    "x centre": "cx xc xcenter xcentre centerx centrex xmid",
    "y centre": "cy yc ycenter ycentre centery centrey ymid",
    "x": "x",
    "y": "y",
    "width": "width w",
    "height": "height h",
    "outline": "outline",
    "score": "score conf confidence prob probability flag notignored",
    "class": "class classid classname cls category categoryid categoryname label labelname type",
    "name": "name",
    "other": "visibility vis visible outofview area angle rotation speed depth distance time timestamp",
    "crowd": "iscrowd isgroupof",
    "truncation": "truncation truncated",
    "occlusion": "occlusion occluded",
}
_ROLES = {word: role for role, words in _SPELLINGS.items() for word in words.split()}
_EITHER = {"x": ("left", "x centre"), "y": ("top", "y centre"), "id": ("id", "class")}
_DECORATION = re.compile(r"^(bbox|bb|box|object|obj|target)(?=.)|(?<=.)(px|pixels|norm|normali[sz]ed)$")
_QUADRILATERAL = [f"{axis}{corner}" for corner in "1234" for axis in "xy"]
_DEFAULTS = {"id": -1.0, "score": 1.0, "truncation": 0.0, "occlusion": 0.0}

Fields = Sequence[str]


def _word(name: str) -> str:
    return _DECORATION.sub("", re.sub("[^a-z0-9]", "", name.lower()))


def roles(names: Fields) -> list[str]:
    """What each name stands for, or "" if it is not known."""
    words = list(map(_word, names))
    known = _ROLES
    if "x0" in words:
        known = {**known, "x0": "left", "y0": "top", "x1": "right", "y1": "bottom"}
    return [known.get(word, "") for word in words]


def contradiction(names: Fields, expected: Fields) -> tuple[str, str] | None:
    """The first name that stands where another column is expected, and that column."""
    for name, role, column in zip(names, roles(names), expected, strict=False):
        if role and column not in _EITHER.get(role, (role,)):
            return name, column
    return None


def hull(values: Sequence[float]) -> list[float]:
    """The left, top, width and height of the upright box around the points x, y, x, y, ..."""
    xs, ys = values[::2], values[1::2]
    return [min(xs), min(ys), max(xs) - min(xs), max(ys) - min(ys)]


@dataclass
class Columns:
    """The place of each known column. `form` names the box's four, and is empty for an outline's `points`.

    `assumed` says how bare `x` and `y` were understood, if the box is given by those.
    """

    names: Fields
    places: dict[str, int]
    form: Fields
    points: Sequence[int] = ()
    relative: bool = False
    assumed: str = ""

    def field(self, fields: Fields, role: str) -> str:
        """A row's value in a column, or "" if it has none."""
        place = self.places.get(role, len(fields))
        return fields[place] if place < len(fields) else ""

    def box_fields(self, fields: Fields) -> Fields:
        """The fields that give the box."""
        if self.form:
            return [self.field(fields, role) for role in self.form]
        if self.points:
            return [fields[place] if place < len(fields) else "" for place in self.points]
        start = self.places["outline"]
        inner = fields[start : len(fields) - (len(self.names) - 1 - start)]
        return inner if len(inner) >= 4 and len(inner) % 2 == 0 else [""]

    def box(self, fields: Fields) -> list[float]:
        """A row's left, top, width and height."""
        texts = self.box_fields(fields)
        names = self.form or ["a pair of coordinates"] * len(texts)
        if not self.relative and any(map(str.isdecimal, texts)):
            for text, name in zip(texts, names, strict=True):
                refuse_grouped(text, name)
        values = list(map(to_number, texts, names))
        if not self.form:
            return hull(values)
        a, b, c, d = values
        if self.form == CORNERS:
            return [a, b, c - a, d - b]
        return [a - c / 2, b - d / 2, c, d] if self.form == CENTRED else values

    def supplies(self, wanted: Fields) -> bool:
        """Whether `arrange` can make rows of these columns."""
        return all(role in (*self.places, *_DEFAULTS, *EDGES, *CENTRED) for role in wanted)

    def arrange(self, fields: Fields, wanted: Fields) -> list[float]:
        """The row as a format with these columns would have it."""
        left, top, width, height = box = self.box(fields)
        known = dict(zip((*EDGES, *CENTRED[:2]), (*box, left + width / 2, top + height / 2), strict=True))
        return [
            known[role]
            if role in known
            else to_number(self.field(fields, role), role)
            if role in self.places
            else _DEFAULTS[role]
            for role in wanted
        ]

    def follows(self, order: Fields) -> bool:
        """Whether the box, in any form, and all other known names stand where a format has them."""
        box = {self.places[role] for role in self.form}
        rest = ["" if place in box else name for place, name in enumerate(self.names)]
        return box == {
            order.index(role) for role in (*EDGES, *CENTRED) if role in order
        } and not contradiction(rest, order)

    def complete(self, wanted: Fields) -> None:
        """Let unknown names stand for a format's columns, if the known ones are all in that format's order."""
        if len(self.names) >= len(wanted) and self.follows(wanted):
            self.places = {**{role: place for place, role in enumerate(wanted)}, **self.places}


def name_columns(names: Fields, rows: Sequence[Fields] = ()) -> Columns | None:
    """The columns with these names, or None if they hold no box. `rows` settle what the names leave open."""
    places: dict[str, int] = {}
    for place, role in enumerate(roles(names)):
        places.setdefault(role, place)
    for place, role in enumerate(roles(names)):
        pictures = any(row[place].lower().endswith(IMAGE_SUFFIXES) for row in rows if place < len(row))
        if pictures and role in ("", "name") and names[place] not in ("-", "_", MORE):
            places.setdefault("image", place)
        elif role == "name":
            places.setdefault("class", place)
    if "id" in places and not places.keys() & {"frame", "class", "image"}:
        places["class"] = places.pop("id")
    words = list(map(_word, names))
    if set(words) >= set(_QUADRILATERAL):
        columns = Columns(names, places, (), [words.index(word) for word in _QUADRILATERAL])
    elif "outline" in places:
        start = places["outline"]
        after = {role: place - len(names) for role, place in places.items() if place > start}
        columns = Columns(names, places | after, ())
    else:
        forms = (CORNERS, EDGES, CENTRED, ("x", "y", "right", "bottom"), ("x", "y", "width", "height"))
        if not (form := next((form for form in forms if places.keys() >= set(form)), None)):
            return None
        columns = Columns(names, places, form)
    _infer_units_and_anchor(columns, [row for row in rows if all(map(is_number, columns.box_fields(row)))])
    return columns


def _infer_units_and_anchor(columns: Columns, rows: Sequence[Fields]) -> None:
    places = columns.places
    inside = [all(LOW <= loose_number(text) <= HIGH for text in columns.box_fields(row)) for row in rows]
    columns.relative = 2 * sum(inside) > len(inside)
    if "x" in columns.form:
        if "width" in columns.form:
            columns.assumed = "centre" if columns.relative else "top left corner"
        columns.form = CORNERS if not columns.assumed else CENTRED if columns.relative else EDGES
        places.update({columns.form[0]: places["x"], columns.form[1]: places["y"]})
    if columns.form == CORNERS and places.keys() >= {"width", "height"}:
        sides = [
            [loose_number(columns.field(row, role)) for role in ("left", "right", "width")] for row in rows
        ]
        if any(abs(right - left - width) > 1.5 for left, right, width in sides):
            places.update({"image width": places["width"], "image height": places["height"]})


def parse_names(option: str | Fields) -> list[str]:
    """The names given to `--columns`."""
    parts = option if not isinstance(option, str) else option.split("," if "," in option else None)
    names = [name.strip() for name in parts]
    known = [role for role in roles(names) if role not in ("", "other")]
    unknown = [name for name, role in zip(names, roles(names), strict=True) if not role]
    unknown = [name for name in unknown if name not in ("-", "_", MORE, *_QUADRILATERAL)]
    if unknown or len(set(known)) < len(known) or MORE in names[:-1] or not name_columns(names):
        cause = (
            f"has the unknown name {unknown[0]!r:.40}" if unknown else "must name one box, and nothing twice"
        )
        raise ValueError(
            f"--columns {cause}. A box is left,top,width,height or cx,cy,width,height or left,top,right,bottom or "
            "outline; other columns are class, score, frame, id, image, sequence, image_width, image_height, "
            f"truncation, occlusion, - for one to pass over, and a last {MORE} for any more"
        )
    return names
