"""What `help()` shows of the public names. Its examples run in an empty folder, with three files at hand."""

import doctest
import inspect
import shutil

import numpy as np
import pytest

import sipmlab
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
