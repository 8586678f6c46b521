"""How a figure of one seed spreads over our seeds."""

import numpy as np

from swarmenv.arrays import Array, to_numpy
from swarmenv_audits.findings import Measure, Row

_STEP, _BINS = 0.001, 16_384
"""Figures are counted at the precision that the paper prints, so that quantiles add up over chunks and ranks."""


def histogram(values: Array, unit: int = 1) -> np.ndarray:
    """One row of counts for a whole chunk, in bins of `unit` thousandths."""
    bins = np.rint(to_numpy(values) / (unit * _STEP)).astype(int).clip(0, _BINS - 1)
    return np.bincount(bins, minlength=_BINS)[None]


def spread(counts: np.ndarray, unit: int = 1) -> Measure:
    """The median of a histogram, and its central 95%."""
    (seen,) = counts.nonzero()
    quantiles = (
        unit * _STEP * np.quantile(seen, np.arange(201) / 200, weights=counts[seen], method="inverted_cdf")
    )
    return Measure(quantiles[100], quantiles[[5, 195]], quantiles)


def spread_columns(measure: Measure) -> Row:
    """A spread as three columns."""
    return {"median": measure.value, "low": measure.interval[0], "high": measure.interval[1]}
