"""How much input a build accepts. Each limit is far above real datasets, and `--skip-bad` lifts none."""

MIB = 2**20
LINE_CHARS = 100_000
TABLE_BYTES = 256 * MIB
JSON_BYTES = 1024 * MIB
XML_BYTES = 16 * MIB
CVAT_BYTES = 1024 * MIB
SETTINGS_BYTES = MIB
NESTING = 64
ARCHIVE_BYTES = 4096 * MIB
ARCHIVE_RATIO = 200
ARCHIVE_RATIO_FROM = 16 * MIB
IMAGE_SIDE = 1_000_000
FRAMES = 1_000_000
MAGNITUDE = 1e15


class LimitError(ValueError):
    """Input is past one of the limits."""


def check_size(what: str, size: int, limit: int) -> None:
    """Refuse `what` if its size in bytes is past the limit."""
    if size > limit:
        raise LimitError(f"{what} holds {size:,} bytes, past the size limit of {limit // MIB:,} MiB")
