"""Small fits and selections on a matrix that holds one curve a row. A result for each row is a column."""

import numpy as np
from numpy.typing import NDArray

from daq.arrays import Bools, Floats

Indices = NDArray[np.intp]


def take(values: Floats, columns: Indices) -> Floats:
    """Each row's values at that row's `columns`."""
    return values[np.arange(len(values))[:, None], columns]


def lowest(values: Floats, chosen: Bools) -> Floats:
    """The least chosen value; infinite where none is chosen."""
    least: Floats = np.where(chosen, values, np.inf).min(axis=1, keepdims=True)
    return least


def nth_lowest(values: Floats, chosen: Bools, rank: int | Indices) -> Floats:
    """The chosen value of that rank, counted from 1; infinite where too few are chosen."""
    return take(np.sort(np.where(chosen, values, np.inf), axis=1), np.full((len(values), 1), rank) - 1)


def median_of_three(values: Floats) -> Floats:
    """A running median, which removes lone spikes and leaves a falling curve as it is."""
    before, here, after = values[:, :-2], values[:, 1:-1], values[:, 2:]
    smooth = values.copy()
    smooth[:, 1:-1] = np.maximum(np.minimum(before, here), np.minimum(np.maximum(before, here), after))
    # The first point has one neighbour, so Tukey's end rule extrapolates the other.
    second, third = smooth[:, 1], smooth[:, 2]
    beyond = 3 * second - 2 * third
    smooth[:, 0] = np.clip(values[:, 0], np.minimum(second, beyond), np.maximum(second, beyond))
    return smooth


def fit_line(x: Floats, y: Floats, chosen: Bools) -> tuple[Floats, Floats, Floats]:
    """Intercept, slope and the slope's standard error, through the chosen points."""

    def total(values: Floats) -> Floats:
        summed: Floats = np.where(chosen, values, 0).sum(axis=1, keepdims=True)
        return summed

    count = chosen.sum(axis=1, keepdims=True)
    x_mean, y_mean = total(x) / count, total(y) / count
    dx, dy = x - x_mean, y - y_mean
    spread = total(dx * dx)
    slope = total(dx * dy) / spread
    error = np.sqrt(total((dy - slope * dx) ** 2) / np.maximum(count - 2, 1) / spread)
    return y_mean - slope * x_mean, slope, error


def powers(x: Floats, degree: int) -> Floats:
    """1, x, x², ... along a new last axis."""
    terms = [np.ones_like(x)]
    for _ in range(degree):
        terms.append(terms[-1] * x)
    return np.stack(terms, axis=-1)


def least_squares(terms: Floats, y: Floats, chosen: Bools, ridge: tuple[float, ...]) -> Floats:
    """Coefficients of `terms` (row, point, term). `ridge` holds at zero those that the points leave open."""
    design = np.where(chosen[:, :, None], terms, 0)
    transposed = design.transpose(0, 2, 1)
    normal = transposed @ design
    normal = normal * (1 + 1e-13 * np.eye(len(ridge))) + np.diag(ridge)
    normal[~np.isfinite(normal).all(axis=(1, 2))] = np.eye(len(ridge))
    solution: Floats = np.linalg.solve(normal, transposed @ np.where(chosen, y, 0)[:, :, None])[:, :, 0]
    return solution


def polynomial_maximum(coefficients: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Place and height of each polynomial's top between `low` and `high`, by ever finer grids."""
    grid = np.linspace(0, 1, 17)
    for _ in range(3):
        x = low + (high - low) * grid
        y = np.zeros_like(x)
        for coefficient in coefficients.T[::-1]:
            y = y * x + coefficient[:, None]
        best = np.argmax(y, axis=1, keepdims=True)
        low, high = take(x, np.maximum(best - 1, 0)), take(x, np.minimum(best + 1, len(grid) - 1))
    return take(x, best), take(y, best)


def resample(x: Floats, y: Floats, x_new: Floats) -> Floats:
    """Linear interpolation in rows whose `x` ascends."""
    return np.array([np.interp(*row) for row in zip(x_new, x, y, strict=True)])
