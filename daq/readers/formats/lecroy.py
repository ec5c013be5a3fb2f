"""LeCroy's binary traces and sequences."""

from analysis.measurements import Waveforms
from daq.errors import FileError
from daq.readers.formats.format import DataFile, FileFormat


def _read(file: DataFile) -> list[Waveforms]:
    from drivers.scope.wavedesc import decode_wavedesc

    try:
        trace = decode_wavedesc(file.read_bytes())
    except ValueError as error:
        raise FileError(f"{file.path}: this LeCroy trace cannot be read: {error}. Save it again.") from None
    return [Waveforms(trace.volts, trace.start_ns, trace.interval_ns, file.path.stem, trace.clipped)]


FORMATS = (FileFormat("LeCroy trace", (".trc",), lambda file: b"WAVEDESC" in file.head[:64], _read),)
