"""What Keithley's SCPI sources share.

*RST, :MEAS? and :CONF are never sent: they drop a live output, or turn it on with the default limit.
"""

import contextlib
import math
from collections.abc import Mapping, Sequence

from drivers.bias.limits import check_level, check_limits
from drivers.errors import InstrumentError
from drivers.link import ATTEMPTS, SUPPLY_LOG
from drivers.roles import BiasReading, Setting
from drivers.visa_link import VisaLink

NO_VALUE = 9.9e37
UNKNOWN_COMMAND = range(-199, -99)
ANY_ERROR = range(-9999, 10_000)
COMPLIANCE_BIT = 1 << 14
HELD_DOWN_VOLTS = 1.0
"""An output this far under its set point is held there by a limit."""


class Keithley:
    name: str
    model: str
    """A regular expression for the reply to *IDN?."""
    output_header = ":OUTP"
    level_header = ":SOUR:VOLT:LEV"
    limit_header: str
    reading_set_up: Mapping[str, str]
    """Headers and values that shape the reading, and leave the output alone."""
    tidying: Mapping[str, str]
    """The same, to undo what another program may have left. Not every firmware has them all."""
    ranges_volts: Sequence[float]
    has_auto_range = True
    max_volts: float
    current_step_amps: float
    step_of_range = 2.5e-5

    def __init__(
        self, address: str, *, timeout_s: float = 2.0, visa_library: str | None = None, baud_rate: int = 9600
    ) -> None:
        self._link = VisaLink(
            self.name, address, timeout_s, SUPPLY_LOG, visa_library=visa_library, baud_rate=baud_rate
        )
        self.identity = self._link.identify(self.model)
        self._asked_amps = self._held_amps = math.inf
        self._readings_set_up = False
        self._range_volts = math.inf
        try:
            self._recognise()
        except BaseException:
            self.close()
            raise
        self.min_volts = -self.max_volts

    def settings(self) -> dict[str, Setting]:
        return {
            "output_on": self.is_on(),
            "level_volts": self.level(),
            "range_volts": self._link.query_number(":SOUR:VOLT:RANG?"),
            "limit_amps": self._link.query_number(f"{self.limit_header}?"),
        }

    def close(self) -> None:
        self._link.close()

    def apply_limits(self, limit_volts: float, limit_amps: float, ramp_volts_per_s: float) -> None:
        check_limits(self._link, self, limit_volts, limit_amps, ramp_volts_per_s)
        self._halt()
        live = self.is_on()
        self._connect_output(live)
        self._set_up_readings()
        if live:
            level = self._take_over()
        else:
            level = 0.0
            self.set_level(level)  # An old set point may lie outside the new range.
        reach_volts = max(abs(limit_volts), abs(level))
        # The current first: a high range refuses a high limit that is left from before.
        self._limit_current(limit_amps)
        self._choose_range(reach_volts, live)
        self._limit_voltage(reach_volts)

    def level(self) -> float:
        return self._link.confirmed(lambda: self._link.query_number(f"{self.level_header}?"))

    def set_level(self, volts: float) -> None:
        check_level(self._link, self, volts)
        tolerance = self.step_of_range * min(self._range_volts, self.max_volts) + 1e-6
        command = self._level_command(volts)
        # One short exchange, as a ramp at 9600 baud has no time for more.
        if abs(self._link.query_number(f"{command}\n{self.level_header}?") - volts) <= tolerance:
            return
        self._halt()
        self._command(command)
        if abs((level := self.level()) - volts) > tolerance:
            raise self._not_taken(f"{volts:g} V", f"{level:g} V")

    def send_level(self, volts: float) -> None:
        self._link.one_way(lambda: self._link.write(self._level_command(volts)))

    def send_off(self) -> None:
        self._link.one_way(lambda: self._link.write(self._off_commands()), afresh=True)

    def is_on(self) -> bool:
        return self._flag(f"{self.output_header}?")

    def switch(self, on: bool) -> None:
        if on and self._link.query_number(f"{self.limit_header}?") > self._held_amps:
            raise self._link.refusal(
                "its current limit has risen since it was set",
                "It was reset or changed at its panel: connect again.",
            )
        if not on:
            self._halt()
        self._command(f"{self.output_header} {int(on)}")
        if self.is_on() != on:
            raise self._not_taken(*(("on", "off") if on else ("off", "on")))

    def measure(self) -> BiasReading:
        def exchange() -> BiasReading:
            if not self.is_on():  # :READ? would get no reply, and can hang the unit.
                return BiasReading(0.0, 0.0)
            if not self._readings_set_up:
                self._set_up_readings()
            self._readings_set_up = False  # If the reading fails, someone may have changed its form.
            volts, amps = self._read()
            self._readings_set_up = True
            if abs(volts) >= NO_VALUE:
                volts = self.level()
            if abs(amps) >= NO_VALUE:  # An overflow: at least the limit flows.
                limit = self._link.query_number(f"{self.limit_header}?")
                return BiasReading(volts, math.copysign(limit, volts), over_current=True)
            return BiasReading(volts, amps, self._in_compliance() or abs(amps) > self._asked_amps)

        return self._link.retry(exchange)

    def _recognise(self) -> None:
        """Adapt to the exact model."""

    def _level_command(self, volts: float) -> str:
        return f"{self.level_header} {f'{volts:.6f}'.rstrip('0').rstrip('.')}"

    def _off_commands(self) -> str:
        return f":ABOR\n{self.output_header} 0"

    def _halt(self) -> None:
        """A trigger model that was left running locks the settings."""
        self._command(":ABOR", ANY_ERROR)

    def _connect_output(self, live: bool) -> None:
        """Set what lies between the source and the sensor."""

    def _set_up_readings(self) -> None:
        for header, value in self.tidying.items():
            self._set(header, value, ANY_ERROR)
        for header, value in self.reading_set_up.items():
            self._set(header, value)
        self._readings_set_up = True

    def _set(self, header: str, value: str, harmless: range = range(0)) -> None:
        """Set it and read it back, unless the firmware does not know it."""
        if self._command(f"{header} {value}", harmless) in UNKNOWN_COMMAND:
            return
        held = self._link.query_if_known(f"{header}?", str)
        if held is not None and not says(held, value):
            raise self._not_taken(f"{header} {value}", held)

    def _take_over(self) -> float:
        """If an old limit holds the output down, it must not jump when that limit is lifted."""
        level, volts = self.level(), self.measure().volts
        if abs(volts) < abs(level) - HELD_DOWN_VOLTS:
            self.set_level(volts)
            return volts
        return level

    def _limit_current(self, limit_amps: float) -> None:
        wanted = self._nearest_limit(limit_amps)
        self._command(f"{self.limit_header} {wanted:.6E}")
        held = self._link.query_number(f"{self.limit_header}?")
        if not 0.9 * wanted <= held <= 1.001 * wanted:
            raise self._not_taken(f"a limit of {wanted:g} A", f"{held:g} A")
        self._asked_amps, self._held_amps = limit_amps, held

    def _nearest_limit(self, limit_amps: float) -> float:
        return limit_amps

    def _choose_range(self, reach_volts: float, live: bool) -> None:
        if self.has_auto_range:
            self._command(":SOUR:VOLT:RANG:AUTO 0", UNKNOWN_COMMAND)
        wanted = next((top for top in self.ranges_volts if top >= reach_volts), self.ranges_volts[-1])
        present = self._link.query_number(":SOUR:VOLT:RANG?")
        if not (live and present >= wanted):  # A change of range can make a live output glitch.
            self._command(f":SOUR:VOLT:RANG {wanted:g}")
            present = self._link.query_number(":SOUR:VOLT:RANG?")
        if present < wanted:
            raise self._not_taken(f"the {wanted:g} V range", f"{present:g} V")
        self._range_volts = present

    def _limit_voltage(self, reach_volts: float) -> None:
        """Set the over-voltage protection, where there is one."""

    def _read(self) -> tuple[float, float]:
        """Volts and amps."""
        raise NotImplementedError

    def _pair(self, reply: str) -> tuple[float, float]:
        volts, amps = map(self._link.number, reply.split(","))
        return volts, amps

    def _in_compliance(self) -> bool:
        return bool(int(self._link.query_number(":STAT:MEAS:COND?")) & COMPLIANCE_BIT)

    def _flag(self, query: str) -> bool:
        words = {"0": False, "OFF": False, "1": True, "ON": True}
        return self._link.query_as(query, lambda reply: words[reply.upper().removeprefix("+")])

    def _command(self, command: str, harmless: range = range(0)) -> int:
        """Returns its error, 0 if it was taken. Setters never reply, so the error queue's answer stands in."""

        def parse(reply: str) -> tuple[int, str]:
            code, text = reply.split(",", 1)
            return int(code), text.strip('" ')

        for _ in range(ATTEMPTS):
            code, text = self._link.query_as(f"*CLS\n{command}\n:SYST:ERR?", parse)
            if code not in UNKNOWN_COMMAND:  # Else it may have been cut on the line.
                break
        if code and code not in harmless:
            interlock = code == 802 or "interlock" in text.lower()
            raise self._link.refusal(
                f"it refused {command} with error {code} ({text})",
                "Close its interlock." if interlock else "Check the limits against what this model can give.",
            )
        return code

    def _not_taken(self, asked: str, found: str) -> InstrumentError:
        return self._link.refusal(
            f"it was asked for {asked}, but reads back {found}",
            "Check its panel for a message, its interlock, and that no one else is using it.",
        )


def says(reply: str, value: str) -> bool:
    """Whether a query's reply is the value that was set. Words come back long or short, numbers in any form."""
    reply = {"ON": "1", "OFF": "0"}.get(reply.upper(), reply.upper())
    with contextlib.suppress(ValueError):
        return float(reply) == float(value)
    return all(word in reply for word in value.strip('"').split(","))
