"""Scans of known truth with one fault each."""

from dataclasses import replace

import numpy as np

from analysis.spectrum import Spectrum
from simulators.sensor import Sensor
from tests.draw import draw_shots, spectrum_of

MEANS = (0.4, 1, 1.7, 2.4, 3.2, 4, 5, 6)
PARTS = 8
TRUTH = {"gain": 75.39, "crosstalk": 0.039, "dark_counts": 0.07}
"""The gate lets all but exp(−9) of a pulse through."""


def stretches(seed, change=lambda point, time: {}, means=MEANS, shots=20_000, **how):
    """For the dark run (point 0) and each lit point, the shots of each stretch of time.

    `change` gives what differs at a point and at a time between −0.5 and 0.5.
    """
    rng = np.random.default_rng(seed)

    def draw(point, mean, time):
        settings = {"sensor": Sensor(), "light": 1.0, "mean_photons": mean} | how | change(point, time)
        settings["mean_photons"] *= settings.pop("light")
        return draw_shots(rng, shots=shots // PARTS, **settings)

    times = np.linspace(-0.5, 0.5, PARTS)
    return [[draw(point, mean, time) for time in times] for point, mean in enumerate([0, *means])]


def scan_of(points, bins=3841, with_parts=True):
    """The lit spectra, named p1, p2..., and the dark one."""
    spectra = []
    for index, parts in enumerate(points):
        spectrum = spectrum_of(np.concatenate(parts), f"p{index}" if index else "dark", bins)
        rows = np.array([spectrum_of(part, bins=bins).counts for part in parts])
        spectra.append(replace(spectrum, parts=rows if with_parts else None))
    return spectra[1:], spectra[0]


def each(scan, change):
    lit, dark = scan
    return [change(spectrum) for spectrum in lit], change(dark)


def uncounted(spectrum):
    return replace(spectrum, overflows=None)


def piled_up(spectrum):
    """As an ADC that gives its top value for all that is larger, in a file with empty bins beyond."""
    return Spectrum(np.concatenate([spectrum.counts, [spectrum.overflows], np.zeros(50)]), name=spectrum.name)


def without_pedestal(spectrum):
    return replace(spectrum, counts=spectrum.counts * (spectrum.centres > 215))


def added(channels, shots):
    def add(spectrum):
        return replace(spectrum, counts=spectrum.counts + shots * np.isin(spectrum.centres, channels))

    return lambda seed: each(scan_of(stretches(seed), with_parts=False), add)


def softly_lost(seed, limit):
    """A digitiser drops the shots whose height, which scatters about the charge, passes its range."""
    rng = np.random.default_rng(seed + 1)
    points = [[x[x + rng.normal(0, 50, len(x)) < limit] for x in parts] for parts in stretches(seed)]
    return each(scan_of(points), uncounted)


def at(where, with_parts=True, **changes):
    """A fault at one point, or with None at all. A change may be a function of point and time."""

    def change(point, time):
        here = changes if where in (point, None) else {}
        return {name: value(point, time) if callable(value) else value for name, value in here.items()}

    return lambda seed: scan_of(stretches(seed, change), with_parts=with_parts)


NONE = [set()]
BRIGHTEST = [{f"p{point}" for point in range(first, 9)} for first in (5, 6, 7, 8)]

FAULTS = {
    # The scan for a seed; a word that a warning must have; the sets of points that may be left out.
    "overflows": (lambda seed: scan_of(stretches(seed), bins=950), "clipped", NONE),
    "pile in the last bin": (
        lambda seed: each(scan_of(stretches(seed), bins=950), piled_up),
        "clipped",
        NONE,
    ),
    "cut range": (lambda seed: each(scan_of(stretches(seed), bins=900), uncounted), "clipped", BRIGHTEST),
    "soft loss": (lambda seed: softly_lost(seed, 950), "clipped", BRIGHTEST),
    "pedestal under the range": (lambda seed: scan_of(stretches(seed, pedestal=2)), "cut off below", NONE),
    "stray shots": (added([3300, 3600], 2), "stray shots", NONE),
    "underflows": (added([0], 300), "stray shots", NONE),
    "pedestal within": (at(3, pedestal=lambda _, time: 180 + 15 * time), "pedestal drift", [{"p3"}]),
    "gain within": (at(6, gain=lambda _, time: 75.4 * (1 + 0.04 * time)), "gain drift", [{"p6"}]),
    "light within": (at(6, light=lambda _, time: 1 + 0.4 * time), "light drift", [{"p6"}]),
    "light within all": (at(None, light=lambda _, time: 1 + 0.3 * time), "light drift", NONE),
    "light within, unrecorded": (at(7, False, light=lambda _, time: 1 + 0.7 * time), "light drift", [{"p7"}]),
    "drift with no peaks": (
        at(None, noise=60, pedestal=lambda point, time: 400 + 90 * time * (point == 3)),
        "drift",
        [{"p3"}],
    ),
    "pedestal of one point": (at(4, pedestal=186), "pedestal drift", [{"p4"}]),
    "pedestal half a cell off": (at(4, pedestal=217), "pedestal drift", [{"p4"}]),
    "gain of one point": (at(5, gain=77), "gain drift", [{"p5"}]),
    "point at another bias": (at(5, gain=95), "gain drift", [{"p5"}]),
    "pedestal along the scan": (at(None, pedestal=lambda point, _: 176 + point), "drift", NONE),
    "gain along the scan": (at(None, gain=lambda point, _: 75.4 * (0.98 + 0.004 * point)), "drift", NONE),
    "dark pedestal": (at(0, pedestal=200), "dark run does not match", NONE),
    "dark gain": (at(0, gain=60), "dark run does not match", NONE),
    "dark noise": (at(0, noise=12), "dark run does not match", NONE),
    "dark with light": (at(0, mean_photons=0.8), "dark run does not match", NONE),
    "noise of one point": (at(3, noise=16), "unlike the other points", [{"p3"}]),
    "saturation": (
        lambda seed: scan_of(stretches(seed, means=(0.5, 2, 6, 20, 45), shots=8000), 6000),
        "saturation",
        NONE,
    ),
}
