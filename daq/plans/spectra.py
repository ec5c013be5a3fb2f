"""The plans that take spectra."""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal

from analysis.message import Message, Option
from daq.errors import PlanError
from daq.plans.light import Attenuator, polarisation_turns
from daq.plans.plan import BiasedPlan, spaced, working_volts
from daq.runs.point import Point
from daq.settings.fields import described, setting

if TYPE_CHECKING:
    from daq.settings.bench_file import BenchDescription

MOST_SHOTS = 2_000_000_000
MOST_POINTS = 1000


@dataclass(frozen=True, kw_only=True)
class SpectrumPlan(BiasedPlan):
    channels: tuple[int, ...] = setting((), "QDC inputs to record, if not the bench file's", 0, rare=True)
    use_scope: bool = setting(False, "Integrate the scope's records, though there is a QDC", rare=True)


@described
@dataclass(frozen=True, kw_only=True)
class AttenuationScan(SpectrumPlan):
    """A dark run, then spectra from dim to bright.

    Examples
    --------
    >>> with sipmlab.simulated_bench(seed=1) as bench:
    ...     run = bench.run(sipmlab.AttenuationScan(points=3, shots=2000, light="coherent"), "run.h5")
    >>> [point.name for point in run.points]
    ['dark', 'point-01', 'point-02', 'point-03']
    """

    kind, command, title = "attenuation", "scan", "Attenuation scan"

    points: int = setting(15, "Levels of light, without the dark run", 1, MOST_POINTS)
    shots: int = setting(20_000, "Shots at each point", 1, MOST_SHOTS)
    light: Literal["coherent", "thermal"] | None = setting(
        None, "The kind of light. By default the data tell"
    )
    bias_volts: float | None = setting(None, "The bias, if not the working one")
    auto: bool = setting(False, "First find the extinction angle, and the light that fits the QDC")
    dark_shots: int | None = setting(None, "Shots of the dark run; 0 for none", 0, MOST_SHOTS, rare=True)
    brightest: float = setting(1.0, "The last point's share of the full light", 1e-6, 1, rare=True)
    angles_deg: tuple[float, ...] = setting(
        (), "The rotator's angles, in place of points", -360, 360, rare=True
    )
    slots: tuple[int, ...] = setting((), "The wheel's slots, in place of points", 1, rare=True)
    extinction_deg: float | None = setting(None, "The darkest angle, if not the bench file's", rare=True)
    crosstalk_error: float | None = setting(
        None, "Add shots until the crosstalk has this error", 1e-6, 1, True
    )
    gain_error: float | None = setting(
        None, "Add shots until the gain has this error in channels", 1e-6, rare=True
    )
    max_shots: int = setting(1_000_000, "For such a goal, the most shots at one point", 1, MOST_SHOTS, True)

    def needs_survey(self, bench: "BenchDescription") -> bool:
        return (super().needs_survey(bench) and not self.angles_deg) or self.auto

    def lay_out(self, bench: "BenchDescription") -> list[Point]:
        light = Attenuator(bench, self.extinction_deg)
        count = max(len(self.angles_deg), len(self.slots)) or self.points
        base = Point("dark", count=self.shots, bias_volts=working_volts(self.bias_volts, bench))
        lit = [replace(base, name=f"point-{number:02d}") for number in range(1, count + 1)]
        if self.angles_deg or self.slots:
            if {len(self.angles_deg), len(self.slots)} - {0, 1, count}:
                text = "{angles} and {slots} differ in length. Give as many of each, or a single one."
                raise PlanError(
                    Message("lengths_differ", text, angles=Option("angles_deg"), slots=Option("slots"))
                )
            if bench.wheel and (blank := bench.wheel.blank_slot) in self.slots:
                raise PlanError(f"Slot {blank} is blank, and the dark run comes by itself. Leave it out.")
            angles, slots = (self.angles_deg or (None,)) * count, (self.slots or (None,)) * count
            lit = [light.placed(*setting) for setting in zip(lit, angles, slots, strict=False)]
        else:
            lit = light.spread(lit, self.brightest)
        dark_shots = self.shots if self.dark_shots is None else self.dark_shots
        return [light.dark(replace(base, count=dark_shots)), *lit] if dark_shots else lit


@described
@dataclass(frozen=True, kw_only=True)
class BiasScan(SpectrumPlan):
    """A dark and a lit spectrum at each bias, at one level of light.

    Examples
    --------
    >>> with sipmlab.simulated_bench(seed=1) as bench:
    ...     run = bench.run(sipmlab.BiasScan(start_volts=69.6, stop_volts=70, points=2, shots=2000), "run.h5")
    >>> [point.name for point in run.points]
    ['dark-69.6V', 'dark-70V', '69.6V', '70V']
    """

    kind, command, title = "bias", "bias-scan", "Bias scan"

    start_volts: float | None = setting(None, "The first bias. By default the working one")
    stop_volts: float | None = setting(None, "The last bias. By default halfway from there to the limit")
    points: int = setting(7, "Biases", 2, MOST_POINTS)
    shots: int = setting(20_000, "Shots at each bias", 1, MOST_SHOTS)
    transmission: float = setting(0.1, "The share of the full light", 1e-6, 1)
    light: Literal["coherent", "thermal"] | None = setting(None, "The kind of light", rare=True)
    dark: bool = setting(True, "Take a dark run at each bias", rare=True)
    extinction_deg: float | None = setting(None, "The darkest angle, if not the bench file's", rare=True)

    def _biases_for(self, working_volts: float, limit_volts: float | None) -> dict[str, Any]:
        start = working_volts if self.start_volts is None else self.start_volts
        stop = (start + (limit_volts or start)) / 2 if self.stop_volts is None else self.stop_volts
        return {"start_volts": start, "stop_volts": stop}

    def lay_out(self, bench: "BenchDescription") -> list[Point]:
        if bench.bias is None:
            raise PlanError(
                'A bias scan needs a [bias] in the bench file, with driver = "manual" if you set it.'
            )
        start, stop = self._biases_for(bench.bias.volts, bench.bias.limit_volts).values()
        if abs(stop - start) < 1e-3 * (self.points - 1):
            text = "The biases from {start:g} to {stop:g} V lie too close. Give {option}."
            raise PlanError(
                Message("biases_too_close", text, start=start, stop=stop, option=Option("stop_volts"))
            )
        light = Attenuator(bench, self.extinction_deg)
        biases = [round(volts, 4) for volts in spaced(start, stop, self.points)]
        lit = [Point(f"{volts:.7g}V", count=self.shots, bias_volts=volts) for volts in biases]
        # All dark runs come first, so that the operator blocks the light only once.
        darks = [light.dark(replace(point, name=f"dark-{point.name}")) for point in lit if self.dark]
        return darks + [light.lit(point, self.transmission) for point in lit]


@described
@dataclass(frozen=True, kw_only=True)
class LightSurvey(SpectrumPlan):
    """Short spectra over the attenuator's range, for its extinction angle and the light that fits the QDC.

    Examples
    --------
    >>> with sipmlab.simulated_bench(seed=1) as bench:
    ...     run = bench.run(sipmlab.LightSurvey(points=12, shots=500), "run.h5")
    >>> len(run.points)
    12
    """

    kind, command, title = "survey", "survey", "Light survey"

    points: int = setting(24, "Settings of the rotator", 6, MOST_POINTS)
    shots: int = setting(1000, "Shots at each", 200, MOST_SHOTS)
    bias_volts: float | None = setting(None, "The bias, if not the working one")

    def lay_out(self, bench: "BenchDescription") -> list[Point]:
        light, rotator = Attenuator(bench), bench.rotator
        base = Point("", count=self.shots, bias_volts=working_volts(self.bias_volts, bench))
        if rotator is None:
            if not light.slots:
                raise PlanError(
                    "A survey needs an attenuator. Add a [rotator] or a [wheel] to the bench file."
                )
            points = [light.placed(base, None, slot) for slot in light.slots]
        elif rotator.optic == "nd-disc":
            end = rotator.clear_deg + math.copysign(rotator.span_deg, rotator.density_per_deg)
            points = [
                light.placed(base, angle % 360, None) for angle in spaced(end, rotator.clear_deg, self.points)
            ]
        else:
            angles = spaced(0, 180 / polarisation_turns(rotator), self.points + 1)[:-1]
            points = [light.placed(base, angle, None) for angle in angles]
        return [replace(point, name=f"point-{number:02d}") for number, point in enumerate(points, 1)]


@described
@dataclass(frozen=True, kw_only=True)
class Preview(SpectrumPlan):
    """Shots or scope records without end and without a file. The bias and the stages may be set meanwhile.

    Examples
    --------
    >>> sipmlab.Preview(waveforms=True).keep_bias
    True
    """

    kind, command, title = "preview", "gui", "Preview"

    waveforms: bool = setting(False, "Show the scope's records, not a spectrum")
    bias_volts: float | None = setting(None, "The bias, unless it is on already", rare=True)
    keep_bias: bool = setting(True, "Leave the bias on afterwards", rare=True)

    def lay_out(self, bench: "BenchDescription") -> list[Point]:
        record: Literal["waveforms", "shots"] = "waveforms" if self.waveforms else "shots"
        return [Point("preview", record, count=10**15, bias_volts=working_volts(self.bias_volts, bench))]
