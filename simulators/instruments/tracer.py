"""What every I-V tracer shares: its terminals, its faults, and its entry in the log."""

import numpy as np

from simulators.faults import CURVE_FAULTS, VALUE_FAULTS
from simulators.instruments.base import Instrument
from simulators.log import TraceServed
from simulators.world.noise import Floats, noise_key


class Tracer(Instrument):
    output_on = False

    def begin_trace(self, time_s: float) -> str | None:
        """Logs a sweep, and returns the kind of fault that is to spoil it."""
        fault = self.faults.strike(self.name, (*CURVE_FAULTS, *VALUE_FAULTS), time_s)
        if self.log:
            modules = self.bench.connected(self.name, time_s)
            pmp = float(sum(self.world.pmp(module, time_s) for module in modules))
            cloud = bool(self.world.cloud_over_sun(time_s)), bool(self.world.cloud_near_sun(time_s))
            backwards = any(self.faults.active(module, "reversed", time_s) for module in modules)
            spoiled = fault or ("reversed" if backwards else "")
            self.log.add_trace(TraceServed(time_s, self.name, modules, pmp, *cloud, spoiled))
        return fault

    def noise(self, time_s: float, points: int) -> Floats:
        """Two rows of unit noise, for voltage and current."""
        return np.random.default_rng(noise_key(self.world.seed, self.name, time_s)).standard_normal((2, points))
