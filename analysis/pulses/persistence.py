"""Records drawn over one another, as a scope shows them (Ramilli et al., Fig. 1)."""

import numpy as np

from analysis.errors import NotApplicable
from analysis.figure import Image, Panel
from analysis.measurements import Waveforms
from analysis.pulses.finding import checked_volts, code_volts

COLUMNS = 500
ROWS = 250
MOST_SAMPLES = 4_000_000
"""More would not change the picture, so the newest records stand for all."""


def persistence(waveforms: Waveforms) -> Panel:
    """How often the signal passed each time and voltage. It is quick enough for a live view."""
    labels = "time (ns)", "signal (mV)"
    try:
        volts = checked_volts(waveforms)
    except NotApplicable:
        return Panel(*labels, title="Persistence", hint="No record yet. Check the scope's trigger.")
    samples = volts.shape[1]
    volts = volts[-max(MOST_SAMPLES // samples, 1) :]
    low, high = float(volts.min()), float(volts.max())
    # Whole codes in a row and whole samples in a column, or the picture has stripes.
    code = code_volts(volts) or (high - low) or 1e-3
    row_volts = code * max(np.ceil((high - low) / code / ROWS), 1)
    low -= code / 2
    per_column = -(-samples // COLUMNS)
    rows = ((volts - low) / row_volts).astype(np.intp)
    shape = int(rows.max()) + 1, -(-samples // per_column)
    cells = rows * shape[1] + np.arange(samples) // per_column
    counts = np.bincount(cells.ravel(), minlength=shape[0] * shape[1]).reshape(shape)
    start = waveforms.start_ns - waveforms.interval_ns / 2
    x_range = start, start + shape[1] * per_column * waveforms.interval_ns
    y_range = low * 1e3, float(low + shape[0] * row_volts) * 1e3
    return Panel(*labels, title="Persistence", image=Image(counts.astype(float), x_range, y_range))
