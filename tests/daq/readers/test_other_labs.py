"""Every file of ../shared/data is read, or refused with a true reason."""

import numpy as np
import pytest

from daq.errors import FileError
from daq.readers.options import ReadOptions
from daq.results.inputs import load

REFUSED = {
    "README.md": "no rows of numbers",
    "truth.json": "'mean_photons' (only counts up or down|may be a histogram's counts)",
    "V792nQDC_log.txt": "log of registers",
    "V792nQDC_EventList.txt": "channels 0 to 15",
    "V792nQDC_RawData.txt": "channels 0 to 15",
}
KINDS = {"iv": "iv", "staircase": "staircase", "scope": "scope"}


def test_every_file(data):
    paths = [path for path in data.rglob("*") if path.is_file()]
    assert len(paths) > 70
    for path in paths:
        if path.name in REFUSED:
            with pytest.raises(FileError, match=REFUSED[path.name]):
                load(path)
        else:
            assert load(path).kind == KINDS.get(path.parent.name, "attenuation"), path


@pytest.mark.parametrize(
    ("pattern", "plainly"),
    [
        ("led-scan*/*.txt", {}),
        ("bias-scan/*", {"delimiter": ";", "skiprows": 1}),
        ("simsipm/*/*.csv", {"delimiter": ",", "skiprows": 1}),
        ("self-triggered/*.csv", {"delimiter": ",", "skiprows": 1}),
        ("v792/*Histo*", {}),
    ],
)
def test_the_spectra_equal_what_numpy_reads(data, pattern, plainly):
    paths = list(data.glob(pattern))
    assert paths
    for path in paths:
        table, (spectrum,) = np.loadtxt(path, ndmin=2, **plainly), load(path).spectra
        assert np.array_equal(spectrum.counts, table[:, -1]), path
        assert np.array_equal(spectrum.centres, table[:, 0] if table.shape[1] > 1 else np.arange(len(table)))


def test_hera_gives_bias_and_gate(data):
    (spectrum,) = load(data / "self-triggered/hera-led-off.txt").spectra
    assert (spectrum.bias_volts, spectrum.gate_ns) == (54.96, 504)
    assert (spectrum.first, spectrum.width, len(spectrum.counts)) == (-98, 4, 4096)


def test_the_v792_words_and_their_list_agree(data):
    listed = np.loadtxt(data / "v792/V792nQDC_EventList.txt", usecols=4, dtype=int)
    for name in ("RawData", "EventList"):
        (spectrum,) = load(data / f"v792/V792nQDC_{name}.txt", options=ReadOptions(channel=1)).spectra
        assert np.repeat(spectrum.centres, spectrum.counts).tolist() == sorted(listed)


def test_curves_and_traces(data):
    first, *_, last = load(data / "staircase/*").staircases
    assert (first.bias_volts, first.thresholds[0], first.rates_hz[0]) == pytest.approx((54, -1, 47118.7))
    assert (last.bias_volts, last.rates_hz[0]) == (57, 103515)
    bare, buffer = (load(path).iv for path in sorted((data / "iv").iterdir()))
    assert (bare.volts[1], bare.amps[1], bare.errors_amps[1]) == (0.5, 3.608e-10, 4.708e-12)
    assert (buffer.volts[0], buffer.amps[0]) == (-24.9975147247314, -3.114092095302e-09)
    trace = load(data / "scope/tektronix-mso5204.csv").waveforms
    assert (trace.volts.size, trace.start_ns, trace.interval_ns) == pytest.approx((100_000, -7996, 0.2))


def test_the_names_make_a_bias_scan(data):
    dataset = load(data / "bias-scan/*.CSV")
    assert dataset.kind == "bias"
    assert [one.bias_volts for one in dataset.spectra] == [54, 54.5, 55, 55.5, 56, 56.5, 57]
    assert load(data / "led-scan/led-*").kind == "attenuation"
