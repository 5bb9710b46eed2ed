"""Isc, Voc and Pmp of Sandia's 898 measured curves, in memory, as `pvstand iv` finds them."""

import os
import warnings
from collections.abc import Iterator
from pathlib import Path

import pandas as pd
from pvlib.ivtools.utils import astm_e1036

from benchmarks.measuring import Row, faster, medians, timed
from daq.iv.parameters import batch_parameters, curve_parameters


def measure(_: Path) -> Iterator[Row]:
    if not (data := os.environ.get("PVSTAND_REFERENCE_DATA")):
        yield Row("Curve parameters", "", "", "not run: PVSTAND_REFERENCE_DATA is unset")
        return
    table = pd.read_csv(Path(data) / "iv" / "sandia-curves.csv")
    curves = [(one.voltage.to_numpy(), one.current.to_numpy()) for _, one in table.groupby("curve")]
    with warnings.catch_warnings(action="ignore"):
        together_s, singly_s, pvlib_s = medians(
            lambda: timed(lambda: batch_parameters(curves)),
            lambda: timed(lambda: [curve_parameters(*curve) for curve in curves]),
            lambda: timed(lambda: [astm_e1036(*curve) for curve in curves]),
            rounds=3,
        )
    yield faster("Curve parameters for the Sandia file", together_s, pvlib_s, 10)
    yield faster("The same, one curve a call", singly_s, pvlib_s, None)
