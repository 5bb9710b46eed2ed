"""A sweep's modelled spectrum, from the sample's air mass, turbidity and water."""

import math
from collections.abc import Mapping
from pathlib import Path

from daq.config.stand import Stand
from daq.errors import InputError
from daq.iv.technologies import TECHNOLOGIES
from daq.solar import spectrum
from daq.solar.position import SEA_LEVEL_HPA
from daq.solar.spectrum import Spectrum


def check_spectral_responses(stand: Stand) -> None:
    """Raises `InputError` unless each module's spectral-response file is usable, and keeps them for the sweeps."""
    for module in stand.modules.values():
        if module.spectral_response:
            _read_response(stand.resolve(module.spectral_response))


def _read_response(path: Path) -> Spectrum:
    from daq.files.spectral_response import cached_spectral_response  # It needs pyarrow, which costs 30 MiB.

    return cached_spectral_response(path)


def spectral_mismatch(stand: Stand, module_name: str, conditions: Mapping[str, float]) -> float:
    """M, the module's current against what a pyranometer's reading and AM1.5G would give. NaN if unknown."""
    module = stand.modules[module_name]
    if module.spectral_response is None:
        if not _sky_is_modelled(conditions):
            return math.nan
        atmosphere = (conditions[name] for name in ("airmass_absolute", "beta", "precipitable_water"))
        return spectrum.mismatch_for_technology(module.technology, *atmosphere)
    response, light = _response(stand, module_name), _modelled_light(stand, module_name, conditions)
    return spectrum.mismatch_from_response(light, response) if light and response else math.nan


def spectral_results(stand: Stand, module_name: str, conditions: Mapping[str, float]) -> dict[str, float]:
    """The sweep's `mismatch`, `average_photon_energy` (eV) and `useful_fraction`; NaN where unknown."""
    response, light = _response(stand, module_name), _modelled_light(stand, module_name, conditions)
    typical = TECHNOLOGIES[stand.modules[module_name].technology]
    edge_nm = spectrum.band_edge_nm(response) if response else typical.band_edge_nm
    return {
        "mismatch": spectral_mismatch(stand, module_name, conditions),
        "average_photon_energy": spectrum.average_photon_energy_ev(light) if light else math.nan,
        "useful_fraction": spectrum.useful_fraction(light, edge_nm) if light else math.nan,
    }


def _response(stand: Stand, module_name: str) -> Spectrum | None:
    path = stand.modules[module_name].spectral_response
    try:
        return _read_response(stand.resolve(path)) if path else None
    except InputError:
        return None  # `check_spectral_responses` reports it; it must not cost a sweep


def _sky_is_modelled(conditions: Mapping[str, float]) -> bool:
    """Under cloud, β measures the cloud."""
    return (
        conditions.get("clear_sky") != 0
        and conditions.get("airmass_absolute", math.nan) > 0
        and conditions.get("beta", math.nan) <= spectrum.MAX_BETA
        and conditions.get("precipitable_water", math.nan) >= 0
    )


def _modelled_light(stand: Stand, module_name: str, conditions: Mapping[str, float]) -> Spectrum | None:
    zenith, aoi, airmass = (conditions.get(name, math.nan) for name in ("solar_zenith", "aoi", "airmass"))
    if not (_sky_is_modelled(conditions) and zenith < 87 and aoi >= 0 and airmass > 0):
        return None
    plane = stand.planes[stand.modules[module_name].plane]
    return spectrum.clear_sky_spectrum(
        solar_zenith=zenith,
        aoi=aoi,
        tilt=plane.tilt,
        airmass=airmass,
        pressure_hpa=SEA_LEVEL_HPA * conditions["airmass_absolute"] / airmass,
        beta=conditions["beta"],
        water_cm=conditions["precipitable_water"],
        albedo=plane.albedo,
        ozone_atm_cm=stand.tags.ozone_atm_cm,
    )
