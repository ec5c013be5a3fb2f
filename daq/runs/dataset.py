"""What the analysis needs of a run or of other programs' files, as plain data that can go to a worker."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from analysis.measurements import IvCurve, Staircase, Waveforms
from analysis.spectrum import Spectrum
from daq.runs.tally import PointTally, Tally

ELECTRON_PICOCOULOMBS = 1.602176634e-7
PERIOD_DEG = {"polarizer": 180.0, "half-wave-plate": 90.0}
HISTOGRAMS_ONLY = "The shots are not a converter's channels, so the run keeps only their histograms."
"""A stored notice that is no warning. Format 1 gives it no code, so these words must stay."""
"""A stored value: imported runs hold it as a notice without a code, so its words must stay."""


@dataclass(frozen=True)
class Dataset:
    kind: str
    spectra: tuple[Spectrum, ...] = ()
    darks: tuple[Spectrum, ...] = ()
    staircases: tuple[Staircase, ...] = ()
    iv: IvCurve | None = None
    waveforms: Waveforms | None = None
    bias_volts: float | None = None
    """Of the waveforms."""
    settings: tuple[float, ...] = ()
    """Of a run: each spectrum's angle if there is a `period_deg`, and otherwise its share of the light."""
    period_deg: float | None = None
    known: dict[str, Any] = field(default_factory=dict)
    """The fit options that the plan and the bench give. The user's own take their place."""
    notes: tuple[str, ...] = ()
    """What the user should know of the data. They go in front of the result's warnings."""


def dataset_of(run: Tally, channel: int | None = None, notes: tuple[str, ...] | None = None) -> Dataset:
    """Of a run as far as it has got, for one QDC input; by default the first."""
    run.column(channel)
    points = [one for one in run.points if one.usable]
    with_shots = [one for one in points if one.shots or one.imported]
    lit = [one for one in with_shots if not one.point.dark]
    recorded = next((one for one in points if one.records), None)
    swept = [one for one in points if one.point.record in ("rate", "current") and one.steps]
    period_deg = PERIOD_DEG.get(run.bench.get("rotator", {}).get("optic"))
    settings = (one.point.angle_deg if period_deg else one.point.transmission for one in lit)
    notes = run.caveats if notes is None else notes
    if "imported" in run.plan:  # What the readers assumed still holds.
        notes = tuple(text for text in dict.fromkeys((*run.notices, *notes)) if text != HISTOGRAMS_ONLY)
    return Dataset(
        run.kind,
        spectra=tuple(run.spectrum(one, channel) for one in lit),
        darks=_darks(run, with_shots, channel),
        staircases=tuple(_staircase(run, one) for one in swept if one.point.record == "rate"),
        iv=next((_iv(one) for one in swept if one.point.record == "current"), None),
        waveforms=_waveforms(run, recorded) if recorded else None,
        bias_volts=recorded.point.bias_volts if recorded else None,
        settings=tuple(one for one in settings if one is not None),
        period_deg=period_deg,
        known=_known(run),
        notes=notes,
    )


def _darks(run: Tally, points: list[PointTally], channel: int | None) -> tuple[Spectrum, ...]:
    """Of a script's own steps, those at one bias are added up, and those at a bias with no light left out."""
    darks = [run.spectrum(one, channel) for one in points if one.point.dark]
    if "steps" not in run.plan:
        return tuple(darks)
    lit = {one.point.bias_volts for one in run.points if not one.point.dark}
    sums: dict[float | None, Spectrum] = {}
    for one in (one for one in darks if one.bias_volts in lit or not lit):
        if (first := sums.setdefault(one.bias_volts, one)) is not one:
            parts = np.vstack([first.parts, one.parts])  # type: ignore[list-item]
            overflows = (first.overflows or 0) + (one.overflows or 0)
            sums[one.bias_volts] = replace(
                first, counts=first.counts + one.counts, overflows=overflows, parts=parts
            )
    return tuple(sums.values())


def _column(entry: PointTally, name: str) -> Any:
    values = [getattr(reading, name) for reading in entry.steps]
    return None if None in values else np.array(values, dtype=float)


def _staircase(run: Tally, entry: PointTally) -> Staircase:
    thresholds, rates, seconds = (_column(entry, name) for name in ("threshold_volts", "rate_hz", "seconds"))
    as_read = run.as_read(entry)
    thresholds = np.array(as_read.pop("thresholds", 1e3 * thresholds)[: len(rates)], dtype=float)
    return replace(Staircase(thresholds, rates, entry.name, "mV", seconds, entry.point.bias_volts), **as_read)


def _waveforms(run: Tally, entry: PointTally) -> Waveforms | None:
    records = entry.waveforms()
    return records and replace(records, **run.as_read(entry))


def _iv(entry: PointTally) -> IvCurve:
    return IvCurve(_column(entry, "volts"), _column(entry, "amps"), entry.name, _column(entry, "amps_error"))


def _known(run: Tally) -> dict[str, Any]:
    sensor = run.bench.get("sensor", {})
    known = {
        "light": run.plan.get("light"),
        "cells": sensor.get("cells"),
        # A gate that only the files gave stays with their spectra.
        "gate_ns": run.plan.get("gate_ns", run.bench.get("trigger", {}).get("gate_ns")),
    }
    if run.start.picocoulombs_per_channel and "amplifier_gain" in sensor:
        electrons = run.start.picocoulombs_per_channel / ELECTRON_PICOCOULOMBS
        known["electrons_per_unit"] = electrons / sensor["amplifier_gain"]
    return {name: value for name, value in known.items() if value is not None}
