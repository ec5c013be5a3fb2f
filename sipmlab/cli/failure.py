"""What a command says when it fails: a short message, and never a traceback."""

import shlex
import sys
import time
import traceback

import platformdirs

import sipmlab
from analysis.message import as_flag, worded
from daq.errors import ERRORS


def message_for(error: Exception) -> str:
    if isinstance(error, ERRORS):
        return worded(error, as_flag)
    if isinstance(error, OSError) and error.strerror:
        subject = error.filename or "Reading or writing failed"
        return f"{subject}: {error.strerror}. Check the path, the permissions and the free space."
    if isinstance(error, MemoryError):
        return "The memory ran out. Close other programs, or give fewer inputs at a time."
    return _own_fault(error)


def _own_fault(error: Exception) -> str:
    said = f"A fault in sipmlab: {type(error).__name__}: {str(error)[:200]}."
    path = platformdirs.user_log_path("sipmlab") / "faults.log"
    head = f"{time.strftime('%Y-%m-%d %H:%M:%S')} sipmlab {sipmlab.__version__} {shlex.join(sys.argv[1:])}\n"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("a", encoding="utf-8", errors="backslashreplace") as log:
            log.writelines([head, *traceback.format_exception(error), "\n"])
    except OSError:
        return f"{said} Please report it."
    return f"{said} Please report it with the file {path}."
