"""Numba kernels for the CPU. They take and return NumPy arrays, and import no torch."""

from swarmenv.backends.cpu import series  # noqa: F401  (gives the rules' operations their meaning on lanes)
