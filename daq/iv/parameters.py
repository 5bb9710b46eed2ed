"""Isc, Voc, the maximum power point and the end slopes of measured I-V curves, in the manner of ASTM E1036.

The standard's three-point fits at the ends break on repeated and clustered points, so each fit here spans a
stated part of the curve. All the work is done on rows of curves at once: one curve is a batch of one.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from daq.arrays import Bools, Floats
from daq.iv import rows

MIN_POINTS = 8
ISC_SPAN = 0.2  # of Voc, from the lowest voltage
SHUNT_SPAN = 0.4
VOC_SPAN = 0.35  # of Isc, either side of zero
PEAK_SPAN = 0.92  # of the highest measured power
STEP_DEPTH = 0.015  # of Isc
SPIKE_HEIGHT = 0.03  # of Isc
MIN_SIGNAL_TO_NOISE = 8.0


class CurveError(ValueError):
    """The points are not an illuminated I-V curve that can be analysed."""


@dataclass(frozen=True)
class CurveParameters:
    """In A, V, W and Ω. A value is NaN where an `incomplete` curve stops too far from it."""

    isc: float
    voc: float
    imp: float
    vmp: float
    pmp: float
    ff: float
    r_series: float
    """-dV/dI at open circuit: the series resistance plus the diode's own slope."""
    r_shunt: float
    """-dV/dI at short circuit; NaN where the slope is lost in the noise."""
    flags: tuple[str, ...]
    """Any of `stepped`, `incomplete` and `sparse` (too few points around the maximum power point)."""


def curve_parameters(voltage_v: ArrayLike, current_a: ArrayLike) -> CurveParameters:
    """Analyse one curve: points in any order, current positive when generating.

    Raises `CurveError` for too few points or a dark curve.
    """
    [result] = batch_parameters([(voltage_v, current_a)])
    if isinstance(result, CurveError):
        raise result
    return result


def batch_parameters(curves: Sequence[tuple[ArrayLike, ArrayLike]]) -> list[CurveParameters | CurveError]:
    """`curve_parameters` for many (voltage, current) pairs, far faster. A bad curve yields its error, in its place."""
    results: dict[int, CurveParameters | CurveError] = {}
    by_length: dict[int, dict[int, tuple[Floats, Floats]]] = defaultdict(dict)
    for index, (voltage_v, current_a) in enumerate(curves):
        try:
            points = finite_points(voltage_v, current_a)
        except CurveError as error:
            results[index] = error
        else:
            by_length[len(points[0])][index] = points
    for group in by_length.values():
        voltage, current = (np.array(side) for side in zip(*group.values(), strict=True))
        with np.errstate(all="ignore"):  # a bad row turns to NaN, and is refused at the end
            results.update(zip(group, _analyse_rows(voltage, current), strict=True))
    return [results[index] for index in range(len(curves))]


def finite_points(voltage_v: ArrayLike, current_a: ArrayLike) -> tuple[Floats, Floats]:
    """The points that have both a voltage and a current. Raises `CurveError` if they are too few."""
    voltage, current = np.asarray(voltage_v, dtype=float), np.asarray(current_a, dtype=float)
    if voltage.ndim != 1 or voltage.shape != current.shape:
        raise CurveError(f"{voltage.size} voltages do not pair with {current.size} currents")
    finite = np.isfinite(voltage) & np.isfinite(current)
    if not finite.all():
        voltage, current = voltage[finite], current[finite]
    if len(voltage) < MIN_POINTS:
        raise CurveError(f"too few points: {len(voltage)}, and a curve needs at least {MIN_POINTS}")
    return voltage, current


def as_generator(voltage_v: Floats, current_a: Floats) -> tuple[Floats, Floats]:
    """The points with voltage and current positive while generating, whatever the tracer's signs and leads."""
    finite = np.flatnonzero(np.isfinite(voltage_v) & np.isfinite(current_a))
    if len(finite) < MIN_POINTS:
        return voltage_v, current_a
    order = finite[np.argsort(voltage_v[finite])]
    nearest_zero = order[np.argsort(np.abs(voltage_v[order]))[:3]]
    first, last, at_zero = (sorted(current_a[three].tolist())[1] for three in (order[:3], order[-3:], nearest_zero))
    mostly_negative = voltage_v[order[0]] + voltage_v[order[-1]] < 0
    if abs(first - last) <= 0.2 * abs(at_zero):  # only the flat part was traced
        return -voltage_v if mostly_negative else voltage_v, -current_a if at_zero < 0 else current_a
    falling = 1 if first > last else -1
    # With swapped leads the curve is turned about the origin, and draws current at 0 V.
    leads = -1 if falling * at_zero < (0 if mostly_negative else -0.2 * abs(first - last)) else 1
    return leads * voltage_v, leads * falling * current_a


def hysteresis_pct(forward: CurveParameters, reverse: CurveParameters) -> float:
    """How far the reverse pass's power (Voc to Isc) exceeds the forward one's, in % of their mean.

    Positive for a capacitive module swept too fast.
    """
    return 200 * (reverse.pmp - forward.pmp) / (reverse.pmp + forward.pmp)


def _analyse_rows(voltage: Floats, current: Floats) -> list[CurveParameters | CurveError]:
    order = np.lexsort((-current, voltage))
    voltage, current = rows.take(voltage, order), rows.take(current, order)
    smooth = rows.median_of_three(current)
    peak = np.argmax(np.where(voltage > 0, voltage * smooth, -np.inf), axis=1, keepdims=True)

    # Work in fractions of rough end points, so that a cell and a string are treated alike.
    i_scale = np.where(voltage >= np.minimum(0, rows.take(voltage, peak)), smooth, -np.inf).max(axis=1, keepdims=True)
    spent = (smooth <= 0.002 * i_scale) & (voltage > rows.take(voltage, peak))
    spent[:, -1] = True
    v_scale = rows.take(voltage, np.argmax(spent, axis=1, keepdims=True))
    v, i = voltage / v_scale, current / i_scale
    noise = _plateau_noise(v, i)
    lit = (i_scale > 0) & (v_scale > 0) & (rows.take(v * smooth / i_scale, peak) > 0.05)
    lit &= (noise * MIN_SIGNAL_TO_NOISE < 1) & (smooth.min(axis=1, keepdims=True) > -1000 * i_scale)
    usable = (np.abs(i - smooth / i_scale) < SPIKE_HEIGHT + 4 * noise) & (v > -0.05) & (v < 1.003)
    distinct = 1 + ((np.diff(v, axis=1) > 1e-4) & usable[:, 1:]).sum(axis=1)

    v_low, i_low = rows.lowest(v, usable), rows.lowest(i, usable)
    isc, shunt_slope = _short_circuit(v, i, usable, v_low)
    voc, series_slope = _open_circuit(v, i / isc, usable)
    vmp, pmp, sparse = _maximum_power(v, i, usable)
    stepped = _has_step(v, smooth / i_scale, v_low, noise)
    incomplete = (v_low > 0.2) | (i_low > 0.05) | np.isnan(pmp)
    isc_a = np.where(v_low > 0.6, np.nan, isc * i_scale)
    voc_v = np.where(i_low > 0.5, np.nan, voc * v_scale)
    pmp_w, vmp_v, ohm = pmp * v_scale * i_scale, vmp * v_scale, v_scale / i_scale
    r_series = np.where((series_slope < 0) & (i_low <= 0.5), -series_slope * ohm / isc, np.nan)
    r_shunt = np.where(v_low > 0.3, np.nan, -ohm / shunt_slope)
    values = np.hstack([isc_a, voc_v, pmp_w / vmp_v, vmp_v, pmp_w, pmp_w / (isc_a * voc_v), r_series, r_shunt])
    raised = np.hstack([stepped, incomplete, sparse])
    return list(map(_result, values.tolist(), raised.tolist(), lit[:, 0].tolist(), distinct.tolist()))


def _result(values: list[float], raised: list[bool], lit: bool, distinct: int) -> CurveParameters | CurveError:
    if not lit:
        return CurveError("dark curve: the device delivers no power above the noise; check the light and the leads")
    if distinct < MIN_POINTS - 2:
        return CurveError(f"too few points: only {distinct} different voltages lie between short and open circuit")
    flags = tuple(name for name, on in zip(("stepped", "incomplete", "sparse"), raised, strict=True) if on)
    isc, voc, imp, vmp, pmp, ff, r_series, r_shunt = values
    return CurveParameters(isc, voc, imp, vmp, pmp, ff, r_series, r_shunt, flags)


def _plateau_noise(v: Floats, i: Floats) -> Floats:
    """Standard deviation of the current, from each point's distance to the chord of its neighbours."""
    share = np.nan_to_num((v[:, 1:-1] - v[:, :-2]) / (v[:, 2:] - v[:, :-2]), nan=0.5)
    distance = np.abs(i[:, 1:-1] - i[:, :-2] - share * (i[:, 2:] - i[:, :-2]))
    flat = v[:, 1:-1] < 0.7
    flat |= flat.sum(axis=1, keepdims=True) < 5
    return 1.21 * rows.nth_lowest(distance, flat, (flat.sum(axis=1, keepdims=True) + 1) // 2)


def _short_circuit(v: Floats, i: Floats, usable: Bools, v_low: Floats) -> tuple[Floats, Floats]:
    """The current at 0 V, and the slope there if it is significantly negative."""
    reach = np.maximum(v_low + ISC_SPAN, rows.nth_lowest(v, usable & (v > v_low + 0.02), 1))
    isc, _, _ = rows.fit_line(v, i, usable & (v <= reach))
    _, slope, error = rows.fit_line(v, i, usable & (v <= np.maximum(reach, v_low / 2 + SHUNT_SPAN)))
    return isc, np.where(slope < -np.maximum(2 * error, 1e-9), slope, np.nan)


def _open_circuit(v: Floats, i: Floats, usable: Bools) -> tuple[Floats, Floats]:
    """Voltage and slope at zero current, from the diode's shape V = Voc - a·I + b·ln(1 - I/Isc)."""
    tail = usable & (i > -1) & (i < 0.9) & (v >= 0.75)
    reach = np.maximum(rows.lowest(i, tail) + VOC_SPAN, rows.nth_lowest(i, tail & (i > 0.03), 3))
    near = tail & (i <= reach) & (i >= -VOC_SPAN)
    near |= tail & (near.sum(axis=1, keepdims=True) < 3)
    bend = np.log1p(-np.minimum(i, 0.9)) + i
    fit = rows.least_squares(np.stack([np.ones_like(i), i, bend], axis=-1), v, near, ridge=(1e-12, 1e-10, 1e-7))
    voc, slope = fit[:, :1], fit[:, 1:2]
    # A step close to Voc spoils the fit; a point measured at open circuit then knows better.
    closest = np.argmin(np.where(usable, np.abs(i), np.inf), axis=1, keepdims=True)
    measured, at_zero = rows.take(v, closest), np.abs(rows.take(i, closest)) < 0.01
    spoilt = ~(np.abs(voc - measured) < np.where(at_zero, 0.01, 0.25)) | (near.sum(axis=1, keepdims=True) < 2)
    return np.where(spoilt, np.where(at_zero, measured, np.nan), voc), np.where(spoilt, np.nan, slope)


def _maximum_power(v: Floats, i: Floats, usable: Bools) -> tuple[Floats, Floats, Bools]:
    """The top of a fourth-order fit to P(V) around the highest measured power; NaN if that is the curve's end."""
    power = np.where(usable, v * i, -np.inf)
    peak = np.argmax(power, axis=1, keepdims=True)
    v_peak, p_peak = rows.take(v, peak), rows.take(power, peak)
    x = 10 * (v / v_peak - 1)
    top = (power >= PEAK_SPAN * p_peak) & (np.abs(x) < 2)
    sparse = top.sum(axis=1, keepdims=True) < 3
    near = top | (usable & (np.abs(np.arange(v.shape[1]) - peak) <= 2))
    fit = rows.least_squares(rows.powers(x, 4), power / p_peak, near, ridge=(1e-12, 1e-10, 1e-10, 1e-8, 1e-8))
    around = top | (near & (np.abs(np.arange(v.shape[1]) - peak) <= 1))
    low, high = rows.lowest(x, around), -rows.lowest(-x, around)
    x_top, height = rows.polynomial_maximum(fit, low, high)
    # Between few points the polynomial can overshoot, to more current than flowed at a lower voltage.
    ceiling = rows.lowest(i, usable & (x <= x_top)) * v_peak * (1 + x_top / 10) / p_peak
    sound = (np.abs(height - 1) < 0.04) & ~(sparse & (height > ceiling))
    falls = usable & (power < 0.99 * p_peak)
    enclosed = (falls & (x < 0)).any(axis=1, keepdims=True) & (falls & (x > 0)).any(axis=1, keepdims=True)
    v_peak = np.where(enclosed, v_peak, np.nan)
    pmp = np.where(enclosed, p_peak * np.where(sound, height, 1), np.nan)
    return v_peak * np.where(sound, 1 + x_top / 10, 1), pmp, (sparse | ~sound) & enclosed


def _has_step(v: Floats, i: Floats, v_low: Floats, noise: Floats) -> Bools:
    """A healthy curve falls ever faster. After a bypass diode's step it falls more slowly again."""
    even = rows.resample(v, i, v_low + (0.98 - v_low) * np.linspace(0, 1, 50))
    depth = np.zeros_like(noise)
    for span in (2, 4, 8):
        fall = even[:, :-span] - even[:, span:]
        easing = fall[:, :-span] - 1.5 * np.maximum(fall[:, span:], 0)
        depth = np.maximum(depth, easing.max(axis=1, keepdims=True))
    return depth > np.maximum(STEP_DEPTH, 7 * noise)
