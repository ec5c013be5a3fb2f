"""What `help()` shows of the public names. Its examples run in an empty folder, with three files at hand."""

import ast
import doctest
import inspect
import re
import shutil
import textwrap
from typing import Unpack, get_args, get_origin

import numpy as np
import pytest

import sipmlab
from daq.readers.options import ReadOptions
from daq.results.options import FitKeywords, ReadKeywords
from daq.settings.bench_file import describe_bench
from simulators.bench import SimulatedBench, Simulation


def is_ours(thing):
    return getattr(thing, "__module__", "").partition(".")[0] in ("sipmlab", "analysis", "daq", "drivers")


def public_things():
    """Functions, classes, and their methods and properties: each once, under its first name."""
    found = {}
    for name in sipmlab.__all__:
        thing = getattr(sipmlab, name)
        if inspect.isfunction(thing) or inspect.isclass(thing):
            found.setdefault(thing, name)
        for member, value in inspect.getmembers_static(thing) if inspect.isclass(thing) else ():
            value = next(
                (getattr(value, one) for one in ("fget", "func", "__func__") if hasattr(value, one)), value
            )
            if member[0] != "_" and inspect.isfunction(value) and is_ours(value):
                found.setdefault(value, f"{name}.{member}")
    return {name: thing for thing, name in found.items()}


PUBLIC = public_things()


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("examples")
    with sipmlab.simulated_bench(seed=1) as bench:
        run = bench.run(sipmlab.AttenuationScan(points=3, shots=5000, light="coherent"), folder / "scan.h5")
    spectrum = run.spectrum("point-01")
    np.savetxt(folder / "led.txt", np.column_stack([spectrum.centres, spectrum.counts]), fmt="%d")
    return folder


@pytest.mark.parametrize("name", [name for name, thing in PUBLIC.items() if ">>>" in (thing.__doc__ or "")])
def test_the_examples_run(name, files, tmp_path, monkeypatch, request):
    text = PUBLIC[name].__doc__
    monkeypatch.chdir(shutil.copytree(files, tmp_path / "here"))
    if name == "show_window":  # It would wait for a person to close it.
        monkeypatch.setattr("gui.application.run_window", lambda *_: None)
    if "bench.toml" in text:
        served = SimulatedBench(Simulation(seed=1)).__enter__()
        request.addfinalizer(lambda: served.__exit__(None, None, None))
        bench = describe_bench(served.tables | {"simulation": {"served": True}})
        (tmp_path / "here" / "bench.toml").write_text(bench.to_toml(), "utf-8")
    examples, said = doctest.DocTestParser().get_doctest(text, {"sipmlab": sipmlab}, name, None, 0), []
    outcome = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS).run(
        examples, out=said.append
    )
    assert outcome.attempted and not outcome.failed, "".join(said)


FUNCTIONS = [name for name in sipmlab.__all__ if inspect.isfunction(getattr(sipmlab, name))]


def options_of(function):
    """Its parameters, with the keys of an `Unpack[...]` in place of `**options`."""
    for one in inspect.signature(function).parameters.values():
        if one.kind is not one.VAR_KEYWORD:
            yield one.name
            continue
        hint = (
            eval(one.annotation, function.__globals__) if isinstance(one.annotation, str) else one.annotation
        )
        assert get_origin(hint) is Unpack, f"**{one.name} does not say which options it takes"
        yield from get_args(hint)[0].__annotations__


def described_in(docstring):
    """The text under each name of a numpy-style docstring."""
    entries = re.findall(r"^(\w+(?:, \w+)*)( : .*)?\n((?:    .*\n)+)", f"{docstring}\n", re.MULTILINE)
    return {name: kind + text for names, kind, text in entries for name in names.split(", ")}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_describes_each_option_and_has_an_example(name):
    function = getattr(sipmlab, name)
    text = inspect.getdoc(function)
    assert [one for one in options_of(function) if one not in described_in(text)] == []
    assert ">>>" in text


@pytest.mark.parametrize("name", [name for name, thing in PUBLIC.items() if inspect.isfunction(thing)])
def test_no_signature_takes_or_returns_any(name):
    """As the source has it, since numpy's aliases hold `Any`. A JSON document has no better type."""
    (function,) = ast.parse(textwrap.dedent(inspect.getsource(PUBLIC[name]))).body
    signature = f"{ast.unparse(function.args)} -> {ast.unparse(function.returns)}"
    assert not re.search(r"\bAny\b", signature.replace("dict[str, Any]", "")), signature


def test_help_gives_the_type_and_the_unit_of_an_option_and_a_plans_default():
    assert re.match(r" : float, optional.* in ns", described_in(sipmlab.analyze.__doc__)["gate_ns"])
    assert re.match(
        r" : float, default 400.0.* in ns", described_in(sipmlab.ScopeCapture.__doc__)["length_ns"]
    )


@pytest.mark.parametrize(
    ("values", "keywords"), [(sipmlab.FitOptions, FitKeywords), (ReadOptions, ReadKeywords)]
)
def test_the_options_are_those_that_the_analysis_and_the_readers_have(values, keywords):
    assert set(values.__annotations__) == set(keywords.__annotations__)
