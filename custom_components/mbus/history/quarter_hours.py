"""Readings as arrays, since a year of 25 meters has 876,000 quarter hours.

They are floats, and only weight the exact consumption of a period.
"""

from math import ceil, inf
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .events import RegisterScaling

type FloatArray = NDArray[np.float64]

QUARTER_HOUR = 900
# The polls of a full bus begin this many seconds before the quarter hour.
_MAX_POLL_DISTANCE = 150


class RawSeries(NamedTuple):
    """All recorded readings of one journal register in a time range, in order."""

    timestamps: FloatArray
    raw_values: FloatArray
    scaling: RegisterScaling


def list_quarter_hours(since: float, until: float) -> FloatArray:
    """Return the Unix times of the quarter hours from `since` to before `until`."""
    first = ceil(since / QUARTER_HOUR) * QUARTER_HOUR
    return np.arange(first, until, QUARTER_HOUR, dtype=np.float64)


def sample_quarter_hours(
    timestamps: FloatArray, values: FloatArray, boundaries: FloatArray
) -> FloatArray:
    """Return the nearest of `values` to each of `boundaries`, or NaN if there is none.

    A radio meter may always transmit 7 minutes off the quarter hour. Next to a missing
    reading, such a distance means that the meter was silent at the boundary itself.
    """
    padded = np.concatenate(([-inf], timestamps, [inf]))
    index = np.searchsorted(padded, boundaries)
    index -= boundaries - padded[index - 1] <= padded[index] - boundaries
    distance = np.abs(padded[index] - boundaries)
    is_read = np.concatenate(([True], distance <= QUARTER_HOUR / 2, [True]))
    is_regular = is_read[:-2] & is_read[1:-1] & is_read[2:]
    nearest = np.concatenate(([np.nan], values, [np.nan]))[index]
    return np.where(is_regular | (distance <= _MAX_POLL_DISTANCE), nearest, np.nan)
