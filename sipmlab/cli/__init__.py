"""The command line. Each command is a few lines over a function that `sipmlab` exports."""

import io
import os
import sys
from typing import TextIO

from sipmlab.cli import analyse, bench, counting, measure, publish, runs, window  # noqa: F401  (they add their commands)
from sipmlab.cli.app import app, tell
from sipmlab.cli.failure import message_for

FAILED, INTERRUPTED = 1, 130


def _allow_every_letter(stream: TextIO | None) -> None:
    """Files and pipes get UTF-8: Windows would give them a code page that lacks χ and −."""
    if isinstance(stream, io.TextIOWrapper):
        chosen = stream.isatty() or os.environ.get("PYTHONIOENCODING")
        stream.reconfigure(encoding=stream.encoding if chosen else "utf-8", errors="replace")


def main() -> None:
    # Our matrices are small: more threads only wait for each other, and starve the readout.
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    for stream in (sys.stdout, sys.stderr):
        _allow_every_letter(stream)
    try:
        app(prog_name="sipmlab", windows_expand_args=False)
    except Exception as error:
        tell(f"Error: {message_for(error)}")
        sys.exit(FAILED)
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
