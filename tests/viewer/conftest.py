from frames import make, written  # noqa: F401
