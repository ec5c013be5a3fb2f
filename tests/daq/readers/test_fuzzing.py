"""Whatever the bytes, a reader gives data or its own error, and warns of nothing else."""

import contextlib
import os
import random

import pytest

from daq.errors import ERRORS
from tests.daq.readers import test_curves_as_text as curves
from tests.daq.readers import test_spectra_as_text as spectra
from tests.daq.readers.samples import CHARGES, SERIAL, SHOTS, read, rows

TRIES = int(os.environ.get("SIPMLAB_FUZZ_TRIES", "60"))
SHORT = "".join(spectra.BODY.splitlines(keepends=True)[150:330])
SEEDS = {
    "histogram": "bias = 54 V\nchannel,counts\n" + SHORT,
    "bare": SHORT.replace(",", " "),
    "shots": "event;channel;charge (pC)\n" + rows("{};0;{:.2f}", SERIAL[:99], CHARGES[:99]).replace(".", ","),
    "one column": rows("{}", SHOTS[:99]),
    "one row": ",".join(map(str, SHOTS[:99])),
    "iv": curves.IV["Keithley 2450"],
    "staircase": curves.STAIRCASES["counts and time"],
    "trace": "LECROY,1,Waveform\nSegments,1,SegmentSize,99\nTime,Ampl\n"
    + rows("{:.3e},{:.4f}", SERIAL[:99] * 1e-9, CHARGES[:99] * -1e-4),
    "words": "".join(f"FA000100\nF800{shot:04X}\nFC{n:06X}\n" for n, shot in enumerate(SHOTS[:60])),
    "events": rows("Event Num. {} " + "{} " * 16, SERIAL[:40], *SHOTS[:640].reshape(16, 40)),
    "ORTEC": spectra.SPE,
    "JSON": f'{{"a": {{"adc": {SHOTS[:99].tolist()}}}}}',
}
PIECES = [
    *(piece.encode() for piece in ',;\t \n\r"#.-e|:[{\0µ−²٣'),
    *(
        b"1e308",
        b"1e-320",
        b"-inf",
        b"nan",
        b"9" * 30,
        b"0",
        b"\xff\xfe",
        b"\n\n",
        b" mV",
        b"sep=",
        b"counts",
    ),
]
FLAGS = [
    *[{}] * 6,
    *({"kind": kind} for kind in ("staircase", "iv", "scope")),
    *({"contents": "counts"}, {"contents": "shots"}, {"column": "all"}, {"axis": 1}, {"decimal": "comma"}),
]


def mutated(rng, content):
    for _ in range(rng.choice([1, 1, 2, 4, 12])):
        start = rng.randrange(rng.choice([min(60, len(content)), len(content)]) + 1)
        end = start + rng.choice([0, 0, 1, 3, 40, len(content)])
        if rng.random() < 0.25:
            content = content.replace(content[start : start + 1] or b",", rng.choice([b"", *PIECES]))[:20_000]
        else:
            content = (
                content[:start] + rng.choice([b"", rng.randbytes(2), content[:40], *PIECES]) + content[end:]
            )
    return content


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", SEEDS)
def test_damaged_text(tmp_path, name):
    rng, survivors = random.Random(name), 0
    channel = 1 if name == "events" else None
    for _ in range(TRIES):
        with contextlib.suppress(*ERRORS):
            dataset = read(tmp_path, mutated(rng, SEEDS[name].encode()), channel=channel, **rng.choice(FLAGS))
            assert dataset.spectra or dataset.staircases or dataset.iv or dataset.waveforms
            survivors += 1
    assert 0 < survivors < TRIES
