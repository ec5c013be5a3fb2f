"""What a type checker makes of a user's script. A line that ends in "wrong" must fail, and no other."""

import re
from pathlib import Path

from mypy import api

ROOT = Path(__file__).resolve().parents[2]
SCRIPT = """
from pathlib import Path
from typing import assert_type

import numpy as np

import sipmlab

run = sipmlab.open_run("run.h5")
assert_type(sipmlab.analyze(run).recommended.gain, sipmlab.Quantity)
assert_type(sipmlab.fit("led.txt", light="coherent")[0].recommended.gain.value, float)
assert_type(sipmlab.analyze(run, kind="iv"), sipmlab.IvResult)
assert_type(sipmlab.analyze(["a.csv", Path("b.csv")], kind="bias", biases=[69, 70]), sipmlab.BiasScanResult)
assert_type(sipmlab.count_photons(np.zeros(9), "sensor.json", column=2), list[sipmlab.PhotonStatistics])
sipmlab.analyze(Path().glob("*.txt"), "dark.txt", fixed={"crosstalk": sipmlab.Quantity(0.04, 0.01)}, cells=None)
sipmlab.fit(np.histogram([1, 2]), leave_out="a", staircase=sipmlab.analyze("steps.csv"))
sipmlab.calibrate(sipmlab.analyze(run))
options: sipmlab.AnalyzeKeywords = {"light": "thermal", "dark": "dark.txt"}
sipmlab.analyze(run, **options).recommended.gain

# Where only the inputs know their kind, any result's attributes pass.
kind = input()
print(sipmlab.analyze(run, kind=kind).breakdown.value, sipmlab.replay(run).points[0].bias_volts)
print(sipmlab.analyze(run, kind="iv").breakdown.value, sipmlab.analyze(run).model2.gain.value)
curve: sipmlab.IvResult = sipmlab.analyze("iv.h5")

sipmlab.analyze(run, lihgt="coherent")  # wrong
sipmlab.analyze(run, light="laser")  # wrong
sipmlab.fit(run, cells="100")  # wrong
sipmlab.read_spectra(run, cells=100)  # wrong
sipmlab.replay(run, colum=2)  # wrong
sipmlab.analyze(run).recommended.gian  # wrong
sipmlab.analyze(run, kind="iv").model2  # wrong
sipmlab.AttenuationScan(shot=1000)  # wrong
"""


def test_a_right_script_passes_and_each_slip_does_not(tmp_path, monkeypatch):
    (script := tmp_path / "script.py").write_text(SCRIPT)
    monkeypatch.chdir(ROOT)  # The project's own settings, so that `make check` and this share their cache.
    said, _, _ = api.run([str(script)])
    failed = {int(line) for line in re.findall(r"script\.py:(\d+): error", said)}
    wrong = {number for number, line in enumerate(SCRIPT.split("\n"), 1) if line.endswith("# wrong")}
    assert failed == wrong, said
