"""A picture of a sketch: where its boxes lay, and the capabilities that it yields."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from swarmenv import plots
from swarmenv.outputs import StrPath
from swarmenv.sketch.advice import CROWDED, SPARSE
from swarmenv.sketch.core import Sketch
from swarmenv.sketch.probes import probe_tables

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def capability_shares(sketch: Sketch) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The capabilities that the probes can give, and the chance of each."""
    tables = probe_tables(sketch)
    counts = np.bincount(tables.windows, minlength=len(tables.levels))
    return tables.levels[counts > 0], counts[counts > 0] / counts.sum()


def save_plot(sketch: Sketch, title: str, path: StrPath) -> "Figure":
    """Draw the sketch's spatial prior above the distribution of its capabilities."""
    from matplotlib.colors import PowerNorm

    fault = ", too sparse" if sketch.fill < SPARSE else ", too full" if sketch.fill > CROWDED else ""
    about = (
        f"{title}: {sketch.records:,} boxes in {sketch.images:,} images, fill {100 * sketch.fill:.3g}%{fault}"
    )
    with plots.drawing(path, about, panels=2) as figure:
        prior, capabilities = figure.axes
        # The square root lets rare cells show beside crowded ones.
        cells = prior.imshow(
            sketch.prior, "Blues", PowerNorm(0.5, 0), extent=(0, 1, 1, 0), interpolation="none"
        )
        figure.colorbar(cells, label="box centres in a cell")
        prior.set(xlabel="across the image", ylabel="down the image")
        prior.spines[:].set_visible(True)
        levels, shares = capability_shares(sketch)
        capabilities.vlines(levels, 0, shares, color=plots.BLUE)
        capabilities.set(xlabel="capability", ylabel="probability", xlim=(0, 1), ylim=(0, None))
    return figure
