"""Keeps a module at its maximum power point between sweeps."""

from daq.config.sweeps import Module

_STEP = 0.005
"""Of the nameplate's Vmp. Hunting by this much costs under 0.05 % of the power."""


class PowerTracker:
    """Perturb and observe, on power per irradiance so that a passing cloud does not mislead it."""

    def __init__(self, module: Module) -> None:
        self._step_v = _STEP * module.vmp
        self._voc_v, self._isc_a = module.voc, module.isc
        self._last_yield: float | None = None
        self.voltage_v = 0.9 * module.vmp

    def start_from(self, voltage_v: float) -> None:
        self.voltage_v, self._last_yield = voltage_v, None

    def observe(self, voltage_v: float, current_a: float, irradiance: float) -> None:
        """Takes what was measured at `self.voltage_v`, and picks the next voltage."""
        if current_a < 1e-4 * self._isc_a:  # At or past open circuit there is no slope to climb.
            self.start_from(0.8 * max(min(voltage_v, self.voltage_v), 0.5 * self._voc_v))
            return
        power_yield = voltage_v * current_a / irradiance
        if self._last_yield is not None and power_yield < self._last_yield:
            self._step_v = -self._step_v
        self._last_yield = power_yield
        self.voltage_v = min(max(self.voltage_v + self._step_v, 0.2 * self._voc_v), 1.1 * self._voc_v)
