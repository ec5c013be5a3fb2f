"""What `import sipmlab` brings along, and how it gets on with a lab's own `analysis.py` or `daq/`."""

import os
import pickle
import subprocess
import sys

import pytest

import sipmlab
from sipmlab._names import PACKAGES

SHAPES = {
    "file": ["{}.py"],
    "package": ["{}/__init__.py", "{}/errors.py"],
    "folder": ["{}/errors.py"],
    "data": ["{}/run.csv"],
}
USE = "import sipmlab; assert issubclass(sipmlab.FileError, sipmlab.ERRORS)"
"""It needs `errors.py` of our analysis, daq and drivers."""


def lay_out(folder, shape, names=PACKAGES, text="mine = 1"):
    for path in (folder / pattern.format(name) for name in names for pattern in SHAPES[shape]):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)


def python(folder, *words, path=None):
    paths = os.pathsep.join(filter(None, [path and str(path), os.environ.get("PYTHONPATH")]))
    environment = os.environ | {"PYTHONPATH": paths, "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    return subprocess.run(
        [sys.executable, *words], cwd=folder, env=environment, capture_output=True, text=True
    )


def run_script(folder, name, text):
    (folder / name).write_text(text)
    return python(folder, name)


def refused_line(folder, *lines):
    """The number of the line that is refused with the reason and the remedy, or None if all of them work."""
    child = run_script(folder, "script.py", "\n".join(lines))
    if not child.returncode:
        return None
    last = child.stderr.splitlines()[-1]
    assert last.startswith("ImportError: sipmlab has a package") and "rename yours" in last, child.stderr
    assert folder.name in last
    return int(child.stderr.partition('script.py", line ')[2].partition(",")[0])


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("start", ["script.py", "-m script", "-m sipmlab --help", "PYTHONPATH"])
def test_what_only_lies_there_does_no_harm(tmp_path, shape, start):
    lay_out(tmp_path, shape, text="raise SystemExit('the user had this lying around')")
    (tmp_path / "script.py").write_text(USE)
    if start == "PYTHONPATH":
        child = python(tmp_path, "-P", "-c", USE, path=tmp_path)
    else:
        child = python(tmp_path, *start.split())
    assert (child.returncode, child.stderr) == (0, "")


@pytest.mark.parametrize("start", ["analysis.py", "-m analysis", "daq/errors.py"])
def test_the_script_itself_may_have_such_a_name(tmp_path, start):
    lay_out(tmp_path, "file", ["analysis"], USE)
    lay_out(tmp_path, "folder", ["daq"], USE)
    assert python(tmp_path, *start.split()).returncode == 0


@pytest.mark.parametrize(
    ("shape", "statement"),
    [
        ("file", "import analysis; analysis.mine"),
        ("file", "from drivers import mine"),
        ("file", "from analysis import *; mine"),
        ("package", "from daq import errors; errors.mine"),
        ("package", "from analysis.errors import mine"),
        ("folder", "import analysis.errors; analysis.errors.mine"),
        ("folder", "from daq import errors; errors.mine"),
    ],
)
def test_the_first_import_that_cannot_work_says_why(tmp_path, shape, statement):
    lay_out(tmp_path, shape)
    assert refused_line(tmp_path, statement, "import sipmlab") == 2
    assert refused_line(tmp_path, "import sipmlab", statement) == 2
    assert refused_line(tmp_path, USE, statement) == 2


def test_a_folder_that_joins_the_path_later_counts_too(tmp_path):
    lay_out(tmp_path / "lib", "file")
    assert refused_line(tmp_path, USE, "import sys; sys.path.append('lib')", "import analysis") == 3


@pytest.mark.parametrize("shape", ["package", "folder"])
def test_gui_and_simulators_are_the_users_until_sipmlab_needs_its_own(tmp_path, shape):
    lay_out(tmp_path, shape)
    theirs = "from gui.errors import mine", USE, "from simulators.errors import mine"
    assert refused_line(tmp_path, *theirs, "sipmlab.simulated_bench") == 4


def test_our_objects_and_modules_are_found_beside_a_users_file(tmp_path):
    """A driver from another package imports our errors."""
    lay_out(tmp_path, "file")
    pickled = "import pickle; assert pickle.loads(pickle.dumps(sipmlab.FileError)) is sipmlab.FileError"
    assert refused_line(tmp_path, USE, pickled, "from drivers.errors import LinkError") is None


@pytest.mark.parametrize("name", ["analyze", "Quantity"])
def test_a_worker_unpickles_our_objects_beside_a_users_folder(tmp_path, name):
    lay_out(tmp_path, "folder")
    sent = pickle.dumps(getattr(sipmlab, name))
    assert (
        refused_line(tmp_path, f"import pickle; assert pickle.loads({sent!r}).__name__ == {name!r}") is None
    )


@pytest.mark.parametrize(("shape", "said"), [("folder", "1 passed"), ("package", "rename yours")])
def test_pytest_in_a_folder_with_such_a_name(tmp_path, shape, said):
    lay_out(tmp_path, shape, ["analysis"])
    (tmp_path / "conftest.py").write_text("import sipmlab")
    (tmp_path / "analysis/test_it.py").write_text(f"def test_it(): {USE}")
    assert said in python(tmp_path, "-m", "pytest").stdout


def test_other_imports_warn_and_fail_as_without_sipmlab(tmp_path):
    (tmp_path / "old.py").write_text(
        "import warnings; warnings.warn('old', DeprecationWarning, 2); import gone"
    )
    alone, after = (run_script(tmp_path, "script.py", f"{first}\nimport old").stderr for first in ("", USE))
    assert "script.py:2: DeprecationWarning" in alone
    assert after == alone


SIDE_PROCESSES = """
import concurrent.futures, multiprocessing, sys, time, sipmlab
if __name__ == "__main__":
    with sipmlab.simulated_bench(seed=1) as bench:
        run = bench.run(sipmlab.AttenuationScan(points=2, shots=2000), "a.h5")
    (row,) = sipmlab.analyze_batch("a.h5", workers=1).rows
    with concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert pool.submit(str, sipmlab.FileError("back")).result() == "back"
    from daq.live.worker import Worker
    worker = Worker()
    worker.submit(row.to_json, lambda reply: print(round(reply.value["gain"]["value"], -1)))
    while not worker.idle:
        worker.poll() or time.sleep(0.02)
    print("PyQt6" in sys.modules)
"""


def test_side_processes_find_our_packages_and_none_of_it_loads_qt(tmp_path):
    lay_out(tmp_path, "file", text="raise SystemExit('the user had this lying around')")
    (tmp_path / "analysis.py").write_text(SIDE_PROCESSES)
    child = python(tmp_path, "analysis.py", path=tmp_path)
    assert (child.stdout.split(), child.stderr) == (["80.0", "False"], "")


def test_the_help_loads_no_heavy_library(tmp_path):
    script = (
        "import sys, sipmlab.cli; print({'numpy', 'scipy', 'h5py', 'pydantic', 'PyQt6'} & set(sys.modules))"
    )
    assert run_script(tmp_path, "script.py", script).stdout.strip() == "set()"


@pytest.mark.parametrize("name", sipmlab.__all__)
def test_every_public_name_is_there_and_says_what_it_is(name):
    assert getattr(sipmlab, name).__doc__
