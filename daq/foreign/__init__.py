"""Other programs' files: spectra, single shots, staircases, I-V curves and scope traces."""

from daq.foreign.names import bias_from_name, expand
from daq.foreign.options import ReadOptions
from daq.foreign.reading import kind_of, read_iv, read_scan, read_spectra, read_staircases, read_waveforms

__all__ = [
    "ReadOptions",
    "bias_from_name",
    "expand",
    "kind_of",
    "read_iv",
    "read_scan",
    "read_spectra",
    "read_staircases",
    "read_waveforms",
]
