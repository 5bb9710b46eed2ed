"""Reads a module's spectral response, or its external quantum efficiency."""

from functools import lru_cache
from pathlib import Path

import numpy as np

from daq.errors import InputError
from daq.files.layout import Column, name_key
from daq.files.table import WholeTable, read_table
from daq.solar.spectrum import PHOTON_EV_NM, Spectrum

MAX_BYTES = 2_000_000
MIN_POINTS = 5

_WAVELENGTH = ("wavelength", "wavelength_nm", "wavelength_um", "lambda", "λ", "wl", "nm")
_RESPONSE = ("spectral_response", "response", "responsivity", "spectral_responsivity", "sr", "relative_response")
_EFFICIENCY = ("eqe", "qe", "ipce", "quantum_efficiency", "external_quantum_efficiency")


def read_spectral_response(path: Path) -> Spectrum:
    """The response on any scale, by wavelength in nm. Raises `InputError` for a file that is not one."""
    table = read_table(path, MAX_BYTES)
    wavelength_column, value_column = _columns(table)
    wavelength_nm, values = table.numbers(wavelength_column, "nm"), table.numbers(value_column)
    present = np.isfinite(wavelength_nm) & np.isfinite(values)
    wavelength_nm, first = np.unique(wavelength_nm[present], return_index=True)
    values = np.maximum(values[present][first], 0)
    if len(values) < MIN_POINTS:
        raise InputError(f"{path}: a spectral response needs at least {MIN_POINTS} wavelengths, not {len(values)}")
    if wavelength_nm[-1] < 5:  # micrometres
        wavelength_nm = 1000 * wavelength_nm
    if any(name_key(value_column.name).startswith(name_key(name)) for name in _EFFICIENCY):
        values = values * wavelength_nm / PHOTON_EV_NM
    if not (values.max() > 0 and 300 < wavelength_nm[values.argmax()] < 2800):
        raise InputError(f"{path}: the response has no peak between 300 and 2800 nm; give wavelengths in nm")
    if max(values[0], values[-1]) > 0.8 * values.max():
        raise InputError(
            f"{path}: the response is cut off near its peak, at {wavelength_nm[0]:g} or {wavelength_nm[-1]:g} nm;"
            " give the whole range, down to zero at both ends"
        )
    return Spectrum(wavelength_nm, values)


@lru_cache(maxsize=256)
def cached_spectral_response(path: Path) -> Spectrum:
    """Read once in a process, like the stand file that names it."""
    return read_spectral_response(path)


def _columns(table: WholeTable) -> tuple[Column, Column]:
    wavelength, value = table.find(*_WAVELENGTH), table.find(*_RESPONSE, *_EFFICIENCY)
    if len(table.columns) == 2:
        first, second = table.columns
        return (second, first) if wavelength == second or value == first else (first, second)
    if wavelength is None or value is None:
        raise InputError(
            f"{table.path}: name the columns `wavelength` and either `response` or `eqe`; it has {table.list_columns()}"
        )
    return wavelength, value
