"""The figures that only a live view has: a spectrum that is newer than its fit, all channels, two runs in one."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from analysis.figure import Curve, Figure, Panel
from analysis.inspection.peak_search import filled_range
from analysis.spectrum import Spectrum
from daq.files.output import drafting
from daq.live.following import SET_ASIDE, LiveAnalysis
from daq.reports.csv_rows import one_table
from daq.results.measurements import MEASUREMENTS
from daq.runs.monitor_views import readings_table
from daq.runs.monitors import MonitorReadings
from daq.runs.output_name import check_output

OVERLAY_COLOUR = 5
THUMBNAIL_BINS = 400


def counts_panel(spectrum: Spectrum, most_bins: float = math.inf) -> Panel:
    panel = Panel(f"charge ({spectrum.unit})", "shots per bin", title=spectrum.name, log_y=True)
    if not spectrum.counts.any():
        return replace(
            panel, hint="Every shot overflows. Dim the light." if spectrum.shots else "No shots yet."
        )
    start, stop = filled_range(spectrum)
    factor = max(math.ceil((stop - start) / most_bins), 1)
    counts = np.add.reduceat(spectrum.counts[start:stop], np.arange(0, stop - start, factor))
    x = spectrum.first + spectrum.width * (start + (factor - 1) / 2 + factor * np.arange(len(counts)))
    return replace(panel, curves=(Curve(x, counts.astype(np.float64), "steps", "measured"),))


def spectrum_figure(live: LiveAnalysis) -> Figure | None:
    """The counts of this moment, under the last fit scaled to their number, and that fit's residuals."""
    spectrum, analysis = live.spectrum(), live.analysis
    if spectrum is None:
        return None
    panel = replace(counts_panel(spectrum), title=live.title_of(spectrum.name))
    if live.kind in MEASUREMENTS and not MEASUREMENTS[live.kind].fits_spectra:
        return Figure(spectrum.name, (panel,))
    aside, drawn = SET_ASIDE.get(live.set_aside.get(spectrum.name, "")), analysis and analysis.spectrum
    if aside or not (analysis and drawn and drawn.title == spectrum.name and panel.curves):
        hint = aside or ("No fit." if live.settled and live.whole else "The residuals come with the fit.")
        return Figure(spectrum.name, (panel, Panel(panel.x_label, "residual (σ)", hint=hint, residuals=True)))
    fitted, residuals = drawn.panels
    growth = spectrum.shots / max(analysis.spectrum_shots, 1)
    fit = (replace(curve, y=curve.y * growth) for curve in fitted.curves if curve.style != "steps")
    return replace(drawn, panels=(replace(panel, curves=(*panel.curves, *fit)), residuals))


def channel_title(channel: int) -> str:
    return f"channel {channel}"


def channels_figure(live: LiveAnalysis) -> Figure | None:
    """The shown point on each channel, in their order."""
    spectra = [live.spectrum(channel) for channel in live.channels]
    panels = tuple(
        replace(counts_panel(spectrum, THUMBNAIL_BINS), title=channel_title(channel))
        for channel, spectrum in zip(live.channels, spectra, strict=True)
        if spectrum
    )
    columns = math.ceil(math.sqrt(len(panels)))
    return Figure(f"{live.shown_point} on each channel", panels, columns) if panels else None


def save_readings(monitors: dict[str, MonitorReadings], start_time: float, path: Path) -> Path:
    """The numbers behind the monitors' figure. It needs no analysis, so it serves a run without a shot too."""
    check_output(path, (".csv",))
    with drafting(path) as draft:
        draft.write_bytes(one_table(readings_table(monitors, start_time)))
    return path


def overlaid(figure: Figure, other: Figure | None, label: str) -> Figure:
    """With the measurements of a second run, in each panel that has the same axes."""
    panels = list(figure.panels)
    for place, (ours, theirs) in enumerate(zip(figure.panels, other.panels if other else (), strict=False)):
        measured = [curve for curve in theirs.curves if curve.style in ("steps", "bars", "points")]
        if measured and (ours.x_label, ours.y_label) == (theirs.x_label, theirs.y_label):
            added = replace(measured[0], label=label, colour=OVERLAY_COLOUR, names=())
            added = added if added.style == "steps" else replace(added, style="open-points")
            panels[place] = replace(ours, curves=(*ours.curves, added), hint="")
    return replace(figure, panels=tuple(panels))
