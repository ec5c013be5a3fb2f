"""Runs the command line in this process, as a shell would."""

import contextlib
import io
import json
import re
import shlex
from typing import NamedTuple
from unittest import mock

from sipmlab.cli import main


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err

        def refuse(constant):
            raise AssertionError(f"{constant} is not JSON")

        return json.loads(self.out, parse_constant=refuse)


def reraise(error):
    """A fault of ours must fail a test, and not pass as a refusal."""
    raise error


def sipmlab(line, *more):
    out, err, status = io.StringIO(), io.StringIO(), 0
    with (
        mock.patch("sys.argv", ["sipmlab", *shlex.split(line), *map(str, more)]),
        mock.patch("sipmlab.cli.failure._own_fault", reraise),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
    ):
        try:
            main()
        except SystemExit as end:
            status = end.code or 0
    assert not re.search(r"`[a-z_]+=|`(sipmlab|Bench)\.\w+\(", out.getvalue() + err.getvalue()), (
        "Python's wording"
    )
    return Outcome(status, out.getvalue(), err.getvalue())
