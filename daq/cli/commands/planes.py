"""`pvstand planes`: the transposition models against each plane, and the soiling and drift check."""

import math
from typing import TYPE_CHECKING

from daq.cli.common import (
    ANALYSE,
    AsJson,
    DatabaseUrl,
    FromTime,
    StandPath,
    ToTime,
    check_span,
    console,
    print_json,
    read_stand,
    table,
)
from daq.cli.frames import json_rows

if TYPE_CHECKING:
    import pandas as pd

PANEL = ANALYSE


def command(
    stand_path: StandPath,
    start_ms: FromTime = None,
    end_ms: ToTime = None,
    as_json: AsJson = False,
    database: DatabaseUrl = None,
) -> None:
    """Compare each plane with the transposition models, and each pyranometer with the expected clear sky."""
    from daq.analysis.sky.planes import load_transposition
    from daq.analysis.sky.soiling import load_clear_sky_ratios, soiling_check
    from daq.store.database import open_database

    check_span(start_ms, end_ms)
    with open_database(read_stand(stand_path, database)) as store:
        models, ratios = load_transposition(store, start_ms, end_ms), load_clear_sky_ratios(store, start_ms, end_ms)
    checks = soiling_check(ratios)
    if as_json:
        print_json({"transposition": json_rows(models), "clear_days": json_rows(ratios), "soiling": json_rows(checks)})
        return
    _print_models(models)
    _print_checks(checks)


def _print_models(models: "pd.DataFrame") -> None:
    from daq.solar.transposition import MODELS

    out = console()
    out.print("Transposition models: bias (and RMSE) in % of the measured irradiation", style="bold")
    if models.empty:
        out.print("  No figure: it takes daylight records of both a poa_global and a ghi channel.")
        return
    listing = table("Plane", "Month", ">Hours", ">kWh/m²", *(f">{model.title()}" for model in MODELS))
    for (plane, month), part in models.groupby(["plane", "month"]):
        rows = [part[part["model"] == model].iloc[0] for model in MODELS]
        errors = (f"{row['bias_pct']:+.1f} ({row['rmse_pct']:.1f})" for row in rows)
        listing.add_row(plane, month, f"{rows[0]['hours']:.1f}", f"{rows[0]['measured_kwh_m2']:.2f}", *errors)
    out.print(listing)
    if (models["diffuse"] == "estimated").any():
        out.print("Diffuse irradiance is estimated from k_t (Erbs), since the stand has no dhi or dni channel.")


def _print_checks(checks: "pd.DataFrame") -> None:
    from daq.analysis.sky.soiling import MIN_CLEAR_MINUTES

    out = console()
    out.print("\nSoiling and drift: measured over expected clear-sky irradiance", style="bold")
    if checks.empty:
        out.print(f"  No figure: no day has {MIN_CLEAR_MINUTES} clear minutes with the sun 15° high.")
    for row in checks.itertuples():
        out.print(f"  {row.channel}: {row.verdict}")
        out.print(f"    {row.ratio:.3f} up to {row.until}; clear days: {row.clear_days}; {row.turbidity} turbidity")
        if not math.isnan(row.change_pct):
            out.print(f"    {row.change_pct:+.1f} % against {row.baseline_ratio:.3f} from {row.baseline}")
        if not math.isnan(row.drift_pct_per_year):
            out.print(f"    drift {row.drift_pct_per_year:+.2f} ± {row.drift_interval_pct:.2f} % a year (95 %)")
