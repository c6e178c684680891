"""Passes over a whole table, each of which NumPy would make in several. A row is one feature.

The samples of study k are order[bounds[k] : bounds[k + 1]]. Both arrays are unsigned, which saves a check at
each index.
"""

import math

import numpy as np

from .compiler.decorators import kernel
from .state import Array

# A row has no lone value if so many on each side lie beyond this share of its largest deviation.
COMPANY, NEAR = 3, 0.6


@kernel
def _has_company(row: Array, order: Array, bounds: Array, means: Array, deviation: float) -> bool:
    above = below = 0
    for study in range(bounds.size - 1):
        for place in range(bounds[study], bounds[study + 1]):
            above += row[order[place]] - means[study] > NEAR * deviation
            below += means[study] - row[order[place]] > NEAR * deviation
    return min(above, below) >= COMPANY


@kernel
def screen_rows(rows: Array, order: Array, bounds: Array, least: float, means: Array, out: Array) -> None:
    """`out` gets each row's lowest and highest value, and 1 if it may have a lone one, or NaN for a gap.

    Such a value is at least `least` standard deviations from its study's mean. `means` is scratch space.
    """
    for j in range(rows.shape[0]):
        row, lowest, highest, deviation, within = rows[j], math.inf, -math.inf, 0.0, 0.0
        for study in range(bounds.size - 1):
            first = np.float64(row[order[bounds[study]]])
            low, high, total, squares = first, first, 0.0, 0.0
            for place in range(bounds[study], bounds[study + 1]):
                value = np.float64(row[order[place]])
                low, high = value if value < low else low, value if value > high else high
                total, squares = total + (value - first), squares + (value - first) ** 2
            shift = total / (bounds[study + 1] - bounds[study])
            means[study] = first + shift
            deviation = max(deviation, high - first - shift, first + shift - low)
            lowest, highest, within = min(lowest, low), max(highest, high), within + squares - shift * total
        suspect = deviation**2 > least**2 * within / row.size
        out[0, j], out[1, j] = lowest, highest
        out[2, j] = suspect and not _has_company(row, order, bounds, means, deviation)
        out[2, j] = math.nan if math.isnan(within) else out[2, j]


@kernel
def row_moments(rows: Array, samples: Array, mean: Array, sd: Array) -> None:
    """Over some samples. The order of these sums decides the fingerprints of stored preparations.

    Two rows go together, so that neither sum waits for its own last addition.
    """
    for j in range(0, rows.shape[0], 2):
        k = min(j + 1, rows.shape[0] - 1)
        one, two = rows[j], rows[k]
        first, second = one[samples[0]], two[samples[0]]
        shift_one = shift_two = squares_one = squares_two = 0.0
        for i in samples:
            shift_one, shift_two = shift_one + (one[i] - first), shift_two + (two[i] - second)
        shift_one, shift_two = shift_one / samples.size, shift_two / samples.size
        for i in samples:
            squares_one += (one[i] - first - shift_one) ** 2
            squares_two += (two[i] - second - shift_two) ** 2
        freedom = max(samples.size - 1, 1)
        mean[j], sd[j] = first + shift_one, math.sqrt(squares_one / freedom)
        mean[k], sd[k] = second + shift_two, math.sqrt(squares_two / freedom)


@kernel
def standardise_rows(rows: Array, level: Array, centre: Array, scale: Array) -> None:
    """In place. `centre` and `scale` are rows × groups, and `level` is each sample's group."""
    for j in range(rows.shape[0]):
        row, centres, scales = rows[j], centre[j], scale[j]
        for i in range(row.size):
            row[i] = (row[i] - centres[level[i]]) / scales[level[i]]
