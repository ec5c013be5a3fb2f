"""A run's slow readings, and what its thermometer says of the sensor's breakdown voltage."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from analysis.message import Message, Option

CORRECTION = "bias.correction"
"""The volts by which a run has raised its bias to hold the overvoltage. No monitor can have this name."""
_SCALES = {"c": (0.0, 1.0), "k": (273.15, 1.0), "f": (32.0, 5 / 9)}
"""What each scale of temperature reads at 0 °C, and the kelvins in one of its degrees."""
_TEMPERATURE_UNIT = re.compile(r"(?i)(?:°|º|deg(?:rees?)?)[ _]?([ckf])[a-z]*|(c|k|celsius|kelvin|fahrenheit)")
POSSIBLE_C = (-273.15, 125.0)
"""No SiPM is rated for more."""
USUAL_VOLTS_PER_KELVIN = 0.05
USUAL_OVERVOLTS = 2.0
"""These two stand in for what the bench file does not give. Sensors have 20 to 60 mV/K, and work at 1 to 5 V."""
MATTERING_GAIN_SHARE = 0.01
"""A drift of the gain by more is larger than a usual scan's error."""

Values = TypeVar("Values", float, NDArray[np.float64])


@dataclass(eq=False)
class MonitorReadings:
    """All that one monitor read during a run.

    Attributes
    ----------
    unit
        Of the values.
    rows
        Each reading's Unix time in seconds, and its value.

    Examples
    --------
    >>> with sipmlab.simulated_bench(monitors="scpi") as bench:
    ...     run = bench.run(sipmlab.AttenuationScan(points=1, shots=500))
    >>> readings = run.monitors["temperature"]
    >>> round(readings.values[0]), readings.unit
    (25, '°C')
    """

    unit: str
    rows: list[tuple[float, float]] = field(default_factory=list, repr=False)
    _known: NDArray[np.float64] = field(default_factory=lambda: np.empty((2, 0)), init=False, repr=False)

    @property
    def times(self) -> NDArray[np.float64]:
        """In Unix seconds."""
        return self.columns()[0]

    @property
    def values(self) -> NDArray[np.float64]:
        return self.columns()[1]

    def columns(self) -> NDArray[np.float64]:
        """The times and the values, of equal length even while the run goes on."""
        known = self._known  # Only new rows are converted, as a live view asks several times a second.
        self._known = known = np.hstack([known, np.reshape(self.rows[known.shape[1] :], (-1, 2)).T])
        return known.copy()


def scale_of(unit: str) -> tuple[float, float] | None:
    """None unless it is a unit of temperature, however spelt."""
    found = _TEMPERATURE_UNIT.fullmatch(unit.strip().replace("℃", "°C").replace("\N{KELVIN SIGN}", "K"))
    return _SCALES[(found[1] or found[2])[0].lower()] if found else None


def in_celsius(values: Values, unit: str) -> Values:
    zero, kelvins = scale_of(unit) or (math.nan, math.nan)
    return (values - zero) * kelvins


def thermometers(sensor: Mapping[str, Any], units: Mapping[str, str]) -> list[str]:
    """The monitors that may show the sensor's temperature: the one that the bench file names, or else all."""
    named = sensor.get("thermometer")
    return [name for name, unit in sorted(units.items()) if scale_of(unit) and named in (None, name)]


def temperatures(
    sensor: Mapping[str, Any], monitors: Mapping[str, MonitorReadings], spans: Iterable[list[float]]
) -> NDArray[np.float64]:
    """Within the `spans` of time: the sensor's temperatures in °C, and the correction of the bias at each."""
    found = thermometers(sensor, {name: one.unit for name, one in monitors.items()})
    if not found:
        return np.empty((2, 0))
    times, values = monitors[found[0]].columns()
    celsius = in_celsius(values, monitors[found[0]].unit)
    if len(celsius) >= 3:  # One wrong reading is no drift.
        neighbours = celsius[:-2], celsius[2:]  # Held between them, a reading is the median of the three.
        celsius = np.pad(np.clip(celsius[1:-1], np.minimum(*neighbours), np.maximum(*neighbours)), 1, "edge")
    asked = np.full(len(times), np.nan)
    for start, end in spans:  # The last reading before a span holds at its start.
        inside = slice(
            max(np.searchsorted(times, start, "right") - 1, 0), np.searchsorted(times, end, "right")
        )
        asked[inside] = np.maximum(times[inside], start)
    kept = np.isfinite(asked) & (POSSIBLE_C[0] < celsius) & (celsius < POSSIBLE_C[1])
    moved_at, moved_volts = monitors.get(CORRECTION, MonitorReadings("V")).columns()
    return np.array(
        [celsius[kept], np.append(0.0, moved_volts)[np.searchsorted(moved_at, asked[kept], "right")]]
    )


def drift_warning(
    sensor: Mapping[str, Any], bias_volts: float | None, seen: NDArray[np.float64]
) -> Message | None:
    """`seen` is from `temperatures`, of one run or of several side by side. A sweep has no `bias_volts`."""
    celsius, corrections = seen
    if not len(celsius):
        return None
    per_kelvin = sensor.get("breakdown_per_kelvin", USUAL_VOLTS_PER_KELVIN)
    shifts = per_kelvin * (celsius - sensor.get("reference_c", celsius[0])) - corrections
    moved_volts = float(np.ptp(shifts))
    breakdown = abs(sensor.get("breakdown_volts", math.inf)) + float(shifts.min())
    overvolts = abs(bias_volts or 0.0) - breakdown
    share = min(moved_volts / (overvolts if overvolts > 0 else USUAL_OVERVOLTS), 1.0)
    if share <= MATTERING_GAIN_SHARE:
        return None
    text = "The temperature moved by {kelvin:.2g} K while data were taken, and with it the "
    if bias_volts is None:
        text += "breakdown voltage by about {millivolts:.0f} mV. "
    else:
        text += "overvoltage by about {millivolts:.0f} mV and the gain by {percent:.0f} %. "
    if "breakdown_per_kelvin" not in sensor or (bias_volts and "breakdown_volts" not in sensor):
        text += "That is for a usual sensor: [sensor] breakdown_volts and breakdown_per_kelvin would tell. "
    remedy = Message("remedy", "Steady it, or use {hold}.", hold=Option("hold_overvoltage", True))
    if corrections.any() or bias_volts is None:
        remedy = Message(
            "remedy", "Steady it." if bias_volts is None else "The bias did not follow it all the way."
        )
    return Message(
        "temperature_drift",
        text + "{remedy}",
        kelvin=float(np.ptp(celsius)),
        millivolts=1e3 * moved_volts,
        percent=100 * share,
        remedy=remedy,
    )
