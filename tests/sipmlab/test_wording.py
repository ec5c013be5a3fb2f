"""No message is written for one front alone, and each front words its options as they really are."""

import ast
import inspect
import re
from collections import defaultdict
from functools import reduce
from pathlib import Path

import numpy as np
import pytest
import typer

import sipmlab
from analysis.message import Command, Option, as_argument, as_flag
from daq.plans.schedule import Schedule
from daq.results.measurements import MEASUREMENTS
from daq.results.options import AnalyzeKeywords
from daq.settings.fields import settings_of
from gui import fit_panel, wording
from gui.pages.replay import READING
from sipmlab.cli.app import app
from tests.sipmlab.command import sipmlab as command

ROOT = Path(sipmlab.__file__).parents[1]
COMMAND_LINE = re.compile(r"(?<![\w-])--[a-z]|`sipmlab [a-z]")
TRUE_COMMAND_LINES = {
    "analysis/message.py": "the command line's own wording",
    "daq/plans/plan.py": "a plan as a command line",
    "daq/settings/bench_template.py": "a comment in the bench file",
    **dict.fromkeys(("gui/plan_panel.py", "gui/pages/bench.py", "gui/window.py"), "the command to copy"),
}
MAKERS = {"Message": 2, "refused": 2, "Refusal.of": 2, "about": 3, "refusal": 3}
"""What makes a message, and how many arguments it takes up to the template."""
COMMANDS = typer.main.get_command(app).commands
PLANS = [row.plan for row in MEASUREMENTS.values() if row.plan]


def nodes():
    """All but docstrings."""
    for folder in ("analysis", "daq", "drivers", "gui"):
        for path in sorted((ROOT / folder).rglob("*.py")):
            tree = ast.parse(path.read_text("utf-8"))
            found = [node for node in ast.walk(tree) if isinstance(node, ast.stmt | ast.Call | ast.Constant)]
            docstrings = {node.value for node in found if isinstance(node, ast.Expr) and text_of(node.value)}
            yield from ((path.relative_to(ROOT).as_posix(), node) for node in found if node not in docstrings)


def text_of(node):
    return node.value if isinstance(node, ast.Constant) and isinstance(node.value, str) else ""


@pytest.fixture(scope="module")
def source():
    return list(nodes())


def named(source, kind):
    calls = (node for _, node in source if isinstance(node, ast.Call) and node.args)
    return {text_of(call.args[0]) for call in calls if getattr(call.func, "id", "") == kind} - {""}


@pytest.fixture(scope="module")
def options(source):
    """With those that a template holds as `{axis=}`."""
    in_templates = {name for _, node in source for name in re.findall(r"\{(\w+)=\w*\}", text_of(node))}
    assert {"axis", "cells"} <= in_templates and "channels" in named(source, "Option")
    return named(source, "Option") | in_templates


def test_no_message_names_a_flag_or_a_command(source):
    found = [(path, text_of(node)) for path, node in source if COMMAND_LINE.search(text_of(node))]
    assert ("gui/plan_panel.py", "--bench") in found
    # Those files hold messages too, which are sentences.
    assert not [
        (path, text)
        for path, text in found
        if path not in TRUE_COMMAND_LINES or (re.search(r"[a-z`]\.$", text) and "\n" not in text)
    ]


def test_every_option_is_a_flag(options):
    flags = {flag for one in COMMANDS.values() for parameter in one.params for flag in parameter.opts}
    assert not {as_flag(Option(name)) for name in options} - flags


def test_every_option_is_an_argument(options):
    public = [getattr(sipmlab, name) for name in sipmlab.__all__]
    functions = [*filter(inspect.isfunction, public), *PLANS, sipmlab.Bench.repeat]
    arguments = {name for function in functions for name in inspect.signature(function).parameters}
    assert not options - arguments - set(AnalyzeKeywords.__annotations__) - {"details"}


def test_every_option_is_a_control_or_says_that_it_has_none(options):
    forms = (fit_panel.MODEL, fit_panel.STAIRCASE, READING, *map(settings_of, [*PLANS, Schedule]))
    controls = {setting.name for form in forms for setting in form} | set(wording.PLACES)
    assert not options - controls - wording.WITHOUT_CONTROL
    assert not controls & wording.WITHOUT_CONTROL


def test_every_command_exists_on_each_front(source):
    for name in named(source, "Command"):
        assert name in COMMANDS
        call = as_argument(Command(name)).strip("`()").removeprefix("sipmlab.")
        assert callable(reduce(getattr, call.split("."), sipmlab))
    assert set(wording.BUTTONS.values()) <= {
        text_of(node) for path, node in source if path != "gui/wording.py"
    }


@pytest.fixture
def spectrum(tmp_path):
    channels = np.arange(400)
    np.savetxt(tmp_path / "a.txt", np.c_[channels, 2000 * np.exp(-(((channels - 150) / 30) ** 2))], fmt="%d")
    return tmp_path / "a.txt"


def test_one_warning_on_three_fronts(spectrum):
    (warning,) = sipmlab.analyze(spectrum, leave_out="nope").messages
    said = "There is no point nope to leave out. Check {}."
    assert warning == said.format("`leave_out=`")
    assert wording.in_window(warning) == said.format("“Points in the fit”")
    outcome = command("analyze --leave-out nope --json", spectrum)
    assert outcome.json["warnings"] == [said.format("--leave-out")]
    assert outcome.json["warning_details"] == [
        {"code": "unknown_point", "facts": {"names": ["nope"]}, "options": ["leave_out"]}
    ]
    assert outcome.err == f"Warning: {said.format('--leave-out')}\n"


def test_a_refusal_under_a_table_and_in_a_report_names_the_flag(spectrum):
    page = spectrum.with_suffix(".html")
    assert command("report --fit-range 900:999 -o", page, spectrum).status == 0
    for text in (
        command("analyze --fit-range 900:999", spectrum).out,
        command("fit --json --fit-range 900:999", spectrum).out,
        page.read_text("utf-8"),
    ):
        assert "--leave-out" in text and "leave_out=" not in text


def template_of(call, assignments):
    """Its words, also where the statement before gives them a name."""
    names = {node.id for node in ast.walk(call.args[-1]) if isinstance(node, ast.Name)}
    before = [one for one in assignments if one.end_lineno < call.lineno]
    last = max(before, key=lambda one: one.lineno, default=None)
    parts = [call.args[-1], *([last.value] if last and ast.unparse(last.targets[0]) in names else [])]
    return "".join(text_of(node) for part in parts for node in ast.walk(part))


def test_every_field_of_a_template_has_its_fact(source):
    """Many messages are rare, and one that lacks a fact would fail just when it is needed."""
    checked, assignments = 0, defaultdict(list)
    for path, node in source:
        if isinstance(node, ast.Assign):
            assignments[path].append(node)
    for path, node in source:
        if isinstance(node, ast.Call) and ast.unparse(node.func) in MAKERS:
            facts = {keyword.arg for keyword in node.keywords}
            if None not in facts and len(node.args) == MAKERS[ast.unparse(node.func)]:
                template = template_of(node, assignments[path])
                assert set(re.findall(r"\{(\w+)[}:!]", template)) <= facts, f"{path}:{node.lineno}"
                checked += bool(template)
    assert checked > 200
