"""Hamamatsu C11204-01 and -02 bias modules.

They turn their output on at power-up, have no ramp and no current limit to set, and do not say
which model they are. HRE and HST are never sent: one turns the output on, the other writes to flash.
"""

import math
import re
import time
from enum import IntFlag

from drivers.bias.limits import check_level, check_limits, warn_of_loose_limit
from drivers.errors import InstrumentError, LinkError
from drivers.link import SUPPLY_LOG
from drivers.roles import BiasReading, Setting
from drivers.serial_link import SerialLink

VOLTS_PER_COUNT = 1.812e-3
AMPS_PER_COUNT = {"01": 4.980e-6, "02": 5.194e-6}
TRIP_AMPS = 3e-3
FLOORS_VOLTS = (20.0, 50.0)
"""The lowest level is somewhere between these. No command tells, and a lower one gets no error."""
MONITOR_TOLERANCE_VOLTS = 0.5
POLL_S = 0.005
PROBE_RANGE_C = (-38.0, 125.0)
"""An open or shorted probe drives the converter to an end of its scale, -39 or 188 °C."""
REPLY = re.compile(rb"(\x02([a-z]{3})((?:[0-9A-Fa-f]{4})*)\x03)([0-9A-Fa-f]{2})\Z")
WORDS_RETURNED = {"HPO": 5, "HRT": 6}
ERRORS = {
    1: "a UART fault",
    2: "a timeout",
    3: "bad syntax",
    4: "a bad checksum",
    5: "an unknown command",
    6: "data that is not hex",
    7: "data of the wrong length",
}


class Status(IntFlag):
    OUTPUT_ON = 1 << 0
    TRIPPED = 1 << 1
    CURRENT_OUT_OF_SPEC = 1 << 2
    PROBE_CONNECTED = 1 << 3
    TEMPERATURE_CORRECTION = 1 << 6


class C11204:
    max_volts = 90.0

    def __init__(
        self, address: str, *, timeout_s: float = 2.0, variant: str = "01", min_volts: float | None = None
    ) -> None:
        self._link = SerialLink(
            "Hamamatsu C11204", address, timeout_s, SUPPLY_LOG, baudrate=38400, parity="E"
        )
        if str(variant) not in AMPS_PER_COUNT or not (
            min_volts is None or (isinstance(min_volts, int | float) and 20 <= min_volts < 90)
        ):
            raise self._link.refusal(
                f"its options are variant = {variant!r} and min_volts = {min_volts!r}",
                'Give a variant of "01" or "02", and min_volts from 20 to 90.',
            )
        self.min_volts = float(min_volts or FLOORS_VOLTS[0])
        self._sure_volts = float(min_volts or FLOORS_VOLTS[1])
        self.current_step_amps = AMPS_PER_COUNT[variant]
        self.identity = f"Hamamatsu,C11204-{variant}"
        self._level: float | None = None
        self._limit_volts, self._limit_amps = self.max_volts, math.inf
        # HRT is not asked during a run, so its reply marks the end of all old ones.
        stored = self._link.connect(lambda: self._command("HRT", skip_others=True))
        self._power_up_volts = stored[4] * VOLTS_PER_COUNT

    def settings(self) -> dict[str, Setting]:
        status, _, _ = self._poll()
        return {
            "output_on": Status.OUTPUT_ON in status,
            "level_volts": self.level(),
            "limit_amps": TRIP_AMPS,
            "temperature_correction": Status.TEMPERATURE_CORRECTION in status,
            "power_up_volts": self._power_up_volts,
        }

    def close(self) -> None:
        self._link.close()

    def apply_limits(self, limit_volts: float, limit_amps: float, ramp_volts_per_s: float) -> None:
        check_limits(self._link, self, limit_volts, limit_amps, ramp_volts_per_s)
        if limit_amps < TRIP_AMPS:
            warn_of_loose_limit(self._link, limit_amps, TRIP_AMPS)
        self._limit_volts, self._limit_amps = limit_volts, limit_amps
        status, volts, _ = self._poll()
        if Status.OUTPUT_ON not in status:
            self._send_level(self.min_volts)
        elif Status.TEMPERATURE_CORRECTION in status:
            self._send_level(volts)  # The corrected voltage becomes the set point, so nothing jumps.
        if Status.TEMPERATURE_CORRECTION in status:
            self._command("HCM", "0")
            if Status.TEMPERATURE_CORRECTION in self._poll()[0]:
                raise self._link.refusal(
                    "its temperature correction stays on", "Switch its power off and on."
                )
        if self._power_up_volts > limit_volts:
            SUPPLY_LOG.warning(
                "%s comes up at %.1f V whenever its power returns, past the limit of %g V. "
                "Store a lower level in it with Hamamatsu's program.",
                self._link.name,
                self._power_up_volts,
                limit_volts,
            )

    def level(self) -> float:
        """No command is known to give the set point: it is the last one sent, if the monitor agrees."""
        status, volts, _ = self._poll()
        if Status.OUTPUT_ON not in status:
            return self._level or self.min_volts
        if self._level is None or abs(volts - self._level) > MONITOR_TOLERANCE_VOLTS:
            return min(max(volts, self.min_volts), self.max_volts)
        return self._level

    def set_level(self, volts: float) -> None:
        check_level(self._link, self, volts)
        self._send_level(volts)
        self._await_output(volts)
        check_level(self._link, self, volts)  # It may have met its floor.

    def is_on(self) -> bool:
        return Status.OUTPUT_ON in self._poll()[0]

    def switch(self, on: bool) -> None:
        if not on:
            self._command("HOF")
            self._await_switch(on)
        elif not self.is_on():
            if self._limit_volts < self._sure_volts:
                raise self._link.refusal(
                    f"some units give no less than {self._sure_volts:g} V, and the limit is {self._limit_volts:g} V",
                    "Find this unit's lowest voltage with no sensor on it, and give that as the option min_volts.",
                )
            level = self._level or self.min_volts
            # It would come on at whatever level it had before, also if it ignores one below its floor.
            if level < self._sure_volts:
                self._send_level(self._sure_volts)
            self._send_level(level)
            try:
                self._command("HON")
                self._await_switch(on)
                self._await_output(level)
            except InstrumentError:
                self._command("HOF")
                raise

    def measure(self) -> BiasReading:
        status, volts, amps = self._poll()
        tripped = bool(status & (Status.TRIPPED | Status.CURRENT_OUT_OF_SPEC))
        if Status.OUTPUT_ON not in status:
            return BiasReading(0.0, 0.0, tripped)
        return BiasReading(volts, amps, tripped or amps - self.current_step_amps > self._limit_amps)

    def temperature_c(self) -> float:
        status, *_, counts = self._command("HPO")
        celsius = (1.035 - counts * 1.907e-5) / 5.5e-3
        if Status.PROBE_CONNECTED not in Status(status) or not PROBE_RANGE_C[0] < celsius < PROBE_RANGE_C[1]:
            raise self._link.refusal("its temperature probe is absent or broken", "Check the probe's leads.")
        return celsius

    def send_level(self, volts: float) -> None:
        self._link.one_way(lambda: self._link.write(_frame("HBV", self._counts(volts))))

    def send_off(self) -> None:
        self._link.one_way(lambda: self._link.write(_frame("HOF")), afresh=True)

    def _counts(self, volts: float) -> str:
        counts = round(volts / VOLTS_PER_COUNT)
        if volts <= self._limit_volts < counts * VOLTS_PER_COUNT:
            counts -= 1
        return f"{counts:04X}"

    def _send_level(self, volts: float) -> None:
        self._command("HBV", self._counts(volts))
        self._level = volts

    def _await_switch(self, on: bool) -> None:
        deadline = self._link.deadline()
        while self.is_on() != on:
            if time.monotonic() > deadline:
                raise self._link.refusal(
                    f"its output did not go {'on' if on else 'off'}",
                    "If it has tripped, find the cause and power it off and on. It then comes up live.",
                )
            time.sleep(POLL_S)

    def _await_output(self, level: float) -> None:
        """It acknowledges any level, so only the monitor shows one that it cannot give."""
        deadline = self._link.deadline(2)
        while True:
            overdue = time.monotonic() > deadline
            status, volts, _ = self._poll()
            if Status.OUTPUT_ON not in status or abs(volts - level) <= MONITOR_TOLERANCE_VOLTS:
                return
            if overdue and level < volts <= self._sure_volts + MONITOR_TOLERANCE_VOLTS:
                self.min_volts = min(volts, self._sure_volts)
                self._send_level(self.min_volts)
                return
            if overdue:
                raise self._link.refusal(
                    f"it was asked for {level:g} V, but gives {volts:.2f} V",
                    "Check the load. If this unit cannot go so low, give its floor as the option min_volts.",
                )
            time.sleep(POLL_S)

    def _poll(self) -> tuple[Status, float, float]:
        status, _, volts, amps, _ = self._command("HPO")
        return Status(status), volts * VOLTS_PER_COUNT, amps * self.current_step_amps

    def _command(self, letters: str, data: str = "", skip_others: bool = False) -> list[int]:
        def exchange() -> list[int]:
            self._link.ask(_frame(letters, data))
            deadline, expected = self._link.deadline(), letters.lower().encode()
            frame = self._link.read_until(b"\r", deadline)
            while skip_others and b"\x02" + expected not in frame:
                frame = self._link.read_until(b"\r", deadline)
            found = REPLY.search(frame)
            if not found or int(found[4], 16) != sum(found[1]) & 0xFF:
                raise self._link.garbled(frame)
            words = [int(found[3][at : at + 4], 16) for at in range(0, len(found[3]), 4)]
            if found[2] == b"hxx" and words:
                cause = f"it answered {letters} with {ERRORS.get(words[0], f'error {words[0]}')}"
                raise LinkError(self._link.name, cause, "Check the cable, and that the link has even parity.")
            if found[2] != expected or len(words) != WORDS_RETURNED.get(letters, 0):
                raise self._link.garbled(frame)
            return words

        return self._link.retry(exchange)


def _frame(letters: str, data: str = "") -> bytes:
    body = b"\x02" + (letters + data).encode() + b"\x03"
    return body + b"%02X\r" % (sum(body) & 0xFF)
