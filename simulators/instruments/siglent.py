"""Siglent SDL1000X electronic load."""

import math

from simulators.faults import VALUE_FAULTS
from simulators.instruments.scpi import Parser, ScpiError, ScpiInstrument, boolean, choice, number
from simulators.instruments.tracer import Tracer

_LEAST_OHM = 0.03
_MODES = {"CURR": "CURRENT", "VOLT": "VOLTAGE", "POW": "POWER", "RES": "RESISTANCE"}
_NOISE_V, _NOISE_A = 5e-4, 2e-4
_STEPS_THAT_MAKE_A_SWEEP = 5
_SPAN_THAT_MAKES_A_SWEEP = 0.3


def _clamped(low: float, high: float) -> Parser:
    return lambda text: min(max(number(-math.inf, math.inf)(text), low), high)


def _range(low: int, high: int) -> Parser:
    return lambda text: low if _clamped(0, high)(text) <= low else high


class SiglentSdl(ScpiInstrument, Tracer):
    """It only sinks, keeps its input on when a client leaves, and clamps most values without complaint."""

    one_client = True
    no_error = "+0, No error"
    error_format = "{code}, {message}\n"
    reply_separator = ""

    def declare(self) -> None:
        model = str(self.options.get("model") or "SDL1030X")
        self.identity = f"Siglent Technologies,{model},SDL13GCC4R{{serial}},1.1.1.23R4"
        self._rated_w = 300.0 if "1030" in model else 200.0
        self.command("[:SOURce]:FUNCtion?", lambda: _MODES[self.settings["mode"]])
        modes = choice("CURRent", "VOLTage", "POWer", "RESistance")
        self.setting("[:SOURce]:FUNCtion", "mode", modes, "CURR", lambda: self._switch(False))
        self.command("[:SOURce]:INPut[:STATe]", lambda state: self._switch(boolean(state)), 1)
        self.command("[:SOURce]:INPut[:STATe]?", lambda: self.show(self.output_on))
        self.setting("[:SOURce]:VOLTage:VRANGe", "volt range", _range(36, 150), 150, self._refuse_while_on)
        self.setting("[:SOURce]:VOLTage:IRANGe", "amp range", _range(5, 30), 30, self._refuse_while_on)
        self.setting("[:SOURce]:VOLTage[:LEVel][:IMMediate]", "volts", _clamped(0, 150), 150.0, self._note_level)
        self.setting("[:SOURce]:CURRent[:LEVel][:IMMediate]", "amps", _clamped(0, 30), 0.0)
        self.setting("[:SOURce]:SHORt[:STATe]", "short", boolean, False)
        self.setting(":SYSTem:SENSe[:STATe]", "four wire", boolean, False)
        for word, key, most in (("CURRent", "amp", 30.0), ("POWer", "watt", self._rated_w)):
            self.setting(f"[:SOURce]:{word}:PROTection:STATe", f"{key} guard", boolean, False)
            self.setting(f"[:SOURce]:{word}:PROTection:LEVel", f"{key} trip", _clamped(0, most), most)
            self.setting(f"[:SOURce]:{word}:PROTection:DELay", f"{key} delay", _clamped(0, 60), 0.0)
        self.command(":MEASure:VOLTage[:DC]?", lambda: self._reply(self._operate()[0]))
        self.command(":MEASure:CURRent[:DC]?", lambda: self._reply(self._operate()[1]))
        self.command(":MEASure:POWer[:DC]?", lambda: self._reply(math.prod(self._operate())))

    def show(self, value: object) -> str:
        return f"{value:.3f}" if isinstance(value, float) else super().show(value)

    def reset(self) -> None:
        super().reset()
        self._switch(False)

    def _switch(self, on: bool) -> None:
        if not (on and self.output_on):
            self._levels: list[float] | None = []
            self._fault: str | None = None
        self.output_on = on
        self.bench.set_loading(self.name, on)
        if not on:
            self.recover()

    def _refuse_while_on(self) -> None:
        if self.output_on:
            raise ScpiError(-221)

    def _note_level(self) -> None:
        """A load knows nothing of sweeps: one is under way once the level has moved far in one direction."""
        level = self.settings["volts"] = float(min(self.settings["volts"], self.settings["volt range"]))
        if not self.output_on or self._levels is None:
            return
        levels = self._levels
        if len(levels) > 1 and (level - levels[-1]) * (levels[-1] - levels[0]) <= 0:
            del levels[:-1]
        levels.append(level)
        if len(levels) >= _STEPS_THAT_MAKE_A_SWEEP and abs(level - levels[0]) > _SPAN_THAT_MAKES_A_SWEEP * max(levels):
            self._levels, self._fault = None, self.begin_trace(self.time_s)
            self.hung = self._fault == "hang"

    def _operate(self) -> tuple[float, float]:
        voltage_v, current_a = self._operating_point()
        settings = self.settings
        most_a = min(settings["amp trip"] if settings["amp guard"] else math.inf, 1.05 * settings["amp range"])
        most_w = settings["watt trip"] if settings["watt guard"] else 1.05 * self._rated_w
        if current_a > most_a or voltage_v * current_a > most_w or self._fault == "compliance":
            self._switch(False)
            voltage_v, current_a = self._operating_point()
        noise = self.noise(self.time_s, 1)
        return voltage_v + _NOISE_V * noise.item(0), max(current_a + _NOISE_A * noise.item(1), 0.0)

    def _operating_point(self) -> tuple[float, float]:
        open_v = float(self.bench.voltage(self.name, 0.0, self.time_s))
        if not self.output_on or open_v <= 0:
            return open_v, 0.0
        voltage_v = 0.0 if self.settings["short"] else self.settings["volts"]
        if self.settings["mode"] != "VOLT" and not self.settings["short"]:
            voltage_v = float(self.bench.voltage(self.name, self.settings["amps"], self.time_s))
        if voltage_v >= open_v:
            return open_v, 0.0
        current_a = float(self.bench.current(self.name, max(voltage_v, 0.0), self.time_s))
        return max(voltage_v, _LEAST_OHM * current_a), current_a

    def _reply(self, value: float) -> str:
        if self._fault in VALUE_FAULTS:
            return "9.9e37"
        if self._fault in ("late-curve", "half-curve"):
            self.reply_fault, self._fault = "late" if self._fault == "late-curve" else "half-reply", None
        return f"{value:.6f}"
