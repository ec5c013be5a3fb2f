"""The command line. Each command is a few lines over a function that `sipmlab` exports."""

import os
import sys

from analysis.message import as_flag
from daq.errors import FRONT_WORDING
from sipmlab.cli import analyse, bench, counting, measure, publish, runs, window  # noqa: F401  (they add their commands)
from sipmlab.cli.app import app, tell
from sipmlab.cli.failure import message_for
from sipmlab.cli.streams import allow_every_letter

FAILED, INTERRUPTED = 1, 130


def main() -> None:
    # Our matrices are small: more threads only wait for each other, and starve the readout.
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    for stream in (sys.stdout, sys.stderr):
        allow_every_letter(stream)
    earlier = FRONT_WORDING.set(as_flag)
    try:
        app(prog_name="sipmlab", windows_expand_args=False)
    except Exception as error:
        tell(f"Error: {message_for(error)}")
        sys.exit(FAILED)
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    finally:
        FRONT_WORDING.reset(earlier)
