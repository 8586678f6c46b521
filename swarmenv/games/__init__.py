"""The rules, as pure functions of NumPy arrays or torch tensors with any leading batch shape."""

from swarmenv.games import endurance, equalization, formation, hotspot, layouts, markov, raster

__all__ = ["endurance", "equalization", "formation", "hotspot", "layouts", "markov", "raster"]
