"""What `import sipmlab` brings along, and what it stays clear of."""

import subprocess
import sys

import pytest

import sipmlab

SCAN = """
import sys, sipmlab
if __name__ == "__main__":
    with sipmlab.simulated_bench(seed=1) as bench:
        run = bench.run(sipmlab.AttenuationScan(points=2, shots=2000))
    print(round(sipmlab.analyze(run).recommended.gain.value, -1), "PyQt6" in sys.modules)
"""


def run_script(folder, name, text):
    (folder / name).write_text(text)
    return subprocess.run([sys.executable, name], cwd=folder, capture_output=True, text=True)


def test_a_script_may_have_the_name_of_one_of_our_packages_and_loads_no_qt(tmp_path):
    for name in ("daq.py", "drivers.py", "simulators.py"):
        (tmp_path / name).write_text("raise SystemExit('the user had this lying around')")
    child = run_script(tmp_path, "analysis.py", SCAN)
    assert child.stdout.split() == ["80.0", "False"], child.stderr


@pytest.mark.parametrize("imports", ["import analysis, sipmlab", "import sipmlab, analysis; analysis.mine"])
def test_a_real_clash_of_names_says_so(tmp_path, imports):
    (tmp_path / "analysis.py").write_text("mine = 1")
    assert "rename yours" in run_script(tmp_path, "script.py", imports).stderr


def test_the_help_loads_no_heavy_library(tmp_path):
    script = (
        "import sys, sipmlab.cli; print({'numpy', 'scipy', 'h5py', 'pydantic', 'PyQt6'} & set(sys.modules))"
    )
    assert run_script(tmp_path, "script.py", script).stdout.strip() == "set()"


@pytest.mark.parametrize("name", sipmlab.__all__)
def test_every_public_name_is_there_and_says_what_it_is(name):
    assert getattr(sipmlab, name).__doc__
