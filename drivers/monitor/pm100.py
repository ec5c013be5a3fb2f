"""Thorlabs PM100D, PM100A and PM100USB power meters."""

import math
from enum import IntFlag

from drivers.monitor.readings import check_number, require_in_range
from drivers.roles import Setting
from drivers.visa_link import VisaLink

SAMPLE_S = 0.003
PHOTODIODE = 1
WAVELENGTH = "SENS:CORR:WAV"
RANGE = "SENS:POW:RANG"
SENSOR_IDENTITY = r"(,\d+){3}$"


class SensorFlag(IntFlag):
    POWER = 1
    WAVELENGTH_SETTABLE = 32


class Pm100:
    unit = "W"

    def __init__(
        self,
        address: str,
        *,
        timeout_s: float = 2.0,
        wavelength_nm: float | None = None,
        averages: int = 30,
        range_w: float | None = None,
        visa_library: str | None = None,
    ) -> None:
        """With no `wavelength_nm` it keeps the one that it finds, and with no `range_w` it picks its range."""
        link = self._link = VisaLink("Thorlabs PM100", address, timeout_s, visa_library=visa_library)
        check_number(link, "averages", averages, 1, 10_000)
        for name, value in (("wavelength_nm", wavelength_nm), ("range_w", range_w)):
            if value is not None:
                check_number(link, name, value, 0, math.inf)
        self._wavelength_nm, self._averages, self._range_w = wavelength_nm, int(averages), range_w
        self.identity = link.identify("PM100", look_alike=SENSOR_IDENTITY)
        try:
            link.retry(self._set_up)
        except BaseException:
            link.close()
            raise

    def settings(self) -> dict[str, Setting]:
        return {
            "sensor": self._sensor()[0],
            "wavelength_nm": self._link.query_number(f"{WAVELENGTH}?"),
            "averages": self._averages,
            "range_w": "auto" if self._range_w is None else self._link.query_number(f"{RANGE}?"),
        }

    def close(self) -> None:
        self._link.close()

    def read(self) -> float:
        def exchange() -> float:
            self._set_up()  # Its keys stay live, and a reading does not say that it is in dBm or relative.
            with self._link.waiting(self._link.timeout_s + self._averages * SAMPLE_S):
                return self._link.query_number("MEAS:POW?")

        return require_in_range(self._link, self._link.retry(exchange))

    def _sensor(self) -> tuple[str, int, SensorFlag]:
        def parse(reply: str) -> tuple[str, int, SensorFlag]:
            name, serial_number, *_, kind, _, flags = reply.replace('"', "").split(",")
            return f"{name},{serial_number}", int(kind), SensorFlag(abs(int(flags)))

        return self._link.query_as("SYST:SENS:IDN?", parse)

    def _set_up(self) -> None:
        link = self._link
        name, kind, flags = link.confirmed(self._sensor)
        if SensorFlag.POWER not in flags:
            raise link.refusal(
                f"it has no power sensor (it reports {name!r})", "Plug in a photodiode or a thermal sensor."
            )
        if link.query("SENS:POW:UNIT?") != "W":
            link.write("SENS:POW:UNIT W")
            if (unit := link.query("SENS:POW:UNIT?")) != "W":
                raise link.garbled(unit)
        self._set("SENS:POW:REF:STAT", 0)
        self._set("SENS:CORR:LOSS:INP:MAGN", 0)
        self._set("SENS:AVER:COUN", self._averages)
        if kind == PHOTODIODE:
            self._set("INP:PDI:FILT:LPAS:STAT", 1)  # The mean power of pulses needs the low bandwidth.
        if SensorFlag.WAVELENGTH_SETTABLE in flags:
            if self._wavelength_nm is None:
                self._wavelength_nm = link.confirmed(lambda: link.query_number(f"{WAVELENGTH}?"))
            self._set(WAVELENGTH, self._wavelength_nm, tolerance=1.0)
        self._set(f"{RANGE}:AUTO", int(self._range_w is None))
        if self._range_w is not None:
            link.write(f"{RANGE} {self._range_w:g}")  # It takes the next range up.
            if (taken := link.query_number(f"{RANGE}?")) < self._range_w:
                raise link.refusal(
                    f"range_w is {self._range_w:g} W, but it stays at {taken:g} W",
                    "Give a range that the sensor has.",
                )

    def _set(self, header: str, value: float, tolerance: float = 1e-6) -> None:
        if abs(self._link.query_number(f"{header}?") - value) < tolerance:
            return
        self._link.write(f"{header} {value:g}")
        taken = self._link.confirmed(lambda: self._link.query_number(f"{header}?"))
        if abs(taken - value) >= tolerance:
            raise self._link.refusal(
                f"{header} was set to {value:g}, but reads back {taken:g}",
                "Check the options, such as wavelength_nm, against the sensor's data sheet.",
            )
