"""A scope's records and a threshold counter, over the simulated sensor."""

import numpy as np
from scipy.signal import lfilter

from analysis.measurements import Staircase, Waveforms

CELL_VOLTS = 0.05


def draw_records(
    seed, sensor, records, length_ns, photons=0.0, start_ns=0.0, interval_ns=1.0, noise=0.02, rise_ns=1.0
):
    """Negative pulses on an offset, with 8-bit codes. The noise is in cells; `rise_ns` is a 1/e time."""
    rng = np.random.default_rng(seed)
    lead = round(10 * sensor.fall_ns / interval_ns)
    shot, time_ns, size = sensor.avalanches(
        rng, rng.poisson(photons, records), start_ns, start_ns + length_ns
    )
    cells = np.zeros((records, lead + round(length_ns / interval_ns)))
    sample = np.ceil((time_ns - start_ns) / interval_ns).astype(int)
    late_ns = start_ns + sample * interval_ns - time_ns
    inside = sample + lead < cells.shape[1]
    for sign, tau in (1, sensor.fall_ns), (-1, rise_ns):
        kicks = np.zeros_like(cells)
        np.add.at(kicks, (shot[inside], sample[inside] + lead), (size * np.exp(-late_ns / tau))[inside])
        cells += sign * lfilter([1], [1, -np.exp(-interval_ns / tau)], kicks)
    cells = cells[:, lead:] + noise * rng.standard_normal(cells[:, lead:].shape)
    volts = np.rint((0.004 - CELL_VOLTS * cells) / 0.0015) * 0.0015
    return Waveforms(volts.astype(np.float32), start_ns, interval_ns)


def count_staircase(seed, sensor, cells, seconds, dead_ns=0.0, noise=0.03):
    """A fresh stretch for each threshold, and the noise's own crossings by Rice's formula."""
    rng = np.random.default_rng(seed)
    rates = []
    for level in cells:
        _, time_ns, size = sensor.avalanches(rng, np.zeros(1, int), 0, seconds * 1e9)
        time_ns, pulse = np.unique(time_ns, return_inverse=True)
        size = np.bincount(pulse, size)
        tail = np.zeros(len(size))
        for back in range(1, 7):
            tail[back:] += size[:-back] * np.exp((time_ns[:-back] - time_ns[back:]) / sensor.fall_ns)
        crossed = time_ns[(tail < level) & (tail + size + rng.normal(0, noise, len(size)) >= level)]
        count, free = (0, -np.inf) if dead_ns else (len(crossed), np.inf)
        for time in crossed if dead_ns else ():
            if time >= free:
                count, free = count + 1, time + dead_ns
        count += rng.poisson(2e8 * seconds * np.exp(-((level / noise) ** 2) / 2))
        rates.append(count / seconds)
    return Staircase(
        -1e3 * CELL_VOLTS * np.asarray(cells), np.array(rates), seconds=np.full(len(rates), seconds)
    )
