"""A user's script, written against 183c882. It is never changed: every later release must run it as it is.

It runs in a copy of this folder.
"""

import json
import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np

import sipmlab


def caught(error_type, call, *args, **kwargs):
    try:
        call(*args, **kwargs)
    except error_type as error:
        assert str(error)
        return error
    raise AssertionError(f"{call} raised no {error_type}")


# Take runs on the simulated bench, and follow their events.
events = []
plan = sipmlab.AttenuationScan(points=2, shots=3000, light="coherent", sensor_id="B2")
assert plan.to_dict()["kind"] == "attenuation" and plan.arguments()[:3] == ["scan", "--points", "2"]
with sipmlab.simulated_bench(seed=1, crosstalk=0.04) as bench:
    assert [point.name for point in plan.points_for(bench.description)] == ["dark", "point-01", "point-02"]
    assert plan.seconds_on(bench.description) > 0
    assert all(finding.state != "fault" and finding.role for finding in bench.check())
    bench.move(angle_deg=45)
    run = bench.run(plan, "new.h5", events.append)
    bench.set_bias(69.3)
    acquisition = bench.start(replace(plan, shots=200_000), "stopped.h5")
    for event in acquisition.events():
        if isinstance(event, sipmlab.PointStarted):
            acquisition.stop()
    iv = bench.run(sipmlab.IvScan(start_volts=68.2, stop_volts=70.2, points=40), "new-iv.h5")
    caught(sipmlab.ERRORS, bench.set_bias, 700)
    caught(sipmlab.PlanError, bench.run, sipmlab.AttenuationScan(bias_volts=700))
    caught(sipmlab.FileError, bench.run, plan, "new.h5")
assert isinstance(events[0], sipmlab.RunStarted) and isinstance(events[-1], sipmlab.RunFinished)
assert all(isinstance(event, sipmlab.Event) for event in events)
assert [one.point.name for one in events if isinstance(one, sipmlab.PointStarted)][-1] == "point-02"
assert sum(len(one.values) for one in events if isinstance(one, sipmlab.Shots)) == 9000
assert not sipmlab.open_run("stopped.h5").complete

# Read a run.
run = sipmlab.open_run(run.path)
assert (run.kind, run.complete, run.simulated, run.sensor_id) == ("attenuation", True, True, "B2")
assert [(point.shots, point.missed) for point in run.points] == [(3000, 0)] * 3
spectrum = run.spectrum("point-01")
assert len(run.shots("point-01")) == spectrum.shots == spectrum.counts.sum() + spectrum.overflows
assert {"format_version", "simulated", "complete", "points"} <= set(run.to_json())

# Analyse it.
result = sipmlab.analyze(run, light="coherent", cells=100, fixed={"afterpulse": 0})
assert isinstance(result, sipmlab.ScanResult) and isinstance(result, sipmlab.Result)
gain = result.recommended.gain
assert isinstance(gain, sipmlab.Quantity) and abs(gain.value - 75.4) < 1 and 0 < gain.error < 1
assert f"{gain:.0f}".startswith("7") and float(gain) == gain.value
for method in (result.model1, result.model1_corrected, result.model2, result.full_fit):
    assert method.gain.value > 0 if method else isinstance(method, sipmlab.Refusal) and method.reason
assert [point.name for point in result.points if point.used] == ["point-01", "point-02"]
assert result.options == replace(result.options, cells=100) and isinstance(result.options, sipmlab.FitOptions)
document = json.loads(json.dumps(result.to_json(), allow_nan=False))
assert {"model1", "model1_corrected", "model2", "full_fit", "recommended", "points"} <= set(document)
assert document["recommended"]["gain"]["value"] == gain.value
assert {"name", "shots", "used", "mean", "fano", "symmetry", "mean_photons"} <= set(document["points"][0])
assert str(pickle.loads(pickle.dumps(result))) == str(result) and result.tables()[0].rows
assert abs(sipmlab.analyze(iv).breakdown.value - 69.2) < 0.2
replayed = []
assert sipmlab.replay("iv.h5", replayed.append).breakdown == sipmlab.analyze("iv.h5", kind="iv").breakdown
assert any(isinstance(one, sipmlab.Reading) for one in replayed)

# Other programs' files, and data in memory.
for name, point in (("dark.csv", "dark"), ("led-1.csv", "point-01"), ("led-2.csv", "point-02")):
    one = run.spectrum(point)
    np.savetxt(name, np.column_stack([one.centres, one.counts]), "%d", ",", header="channel,counts")
assert [one.name for one in sipmlab.read_spectra("led-*.csv", column="counts")] == ["led-1", "led-2"]
imported = sipmlab.import_files("led-*.csv", "imported.h5", "dark.csv", light="coherent", sensor_id="B2")
assert [point.name for point in imported.points] == ["dark", "led-1", "led-2"]
(fitted,) = sipmlab.fit(np.histogram(run.shots("point-01"), np.arange(4097) - 0.5), light="coherent")
assert isinstance(fitted, sipmlab.SpectrumResult) and abs(fitted.recommended.gain.value - 75.4) < 1
assert {"name", "model2", "full_fit", "recommended", "warnings"} <= set(fitted.to_json())
(flat,) = sipmlab.fit(sipmlab.Spectrum(np.array([3, 5, 2])))
assert not flat.recommended and flat.to_json()["recommended"]["refused"] == flat.recommended.reason
readings = [one for one in replayed if isinstance(one, sipmlab.Reading)]
curve = sipmlab.IvCurve(np.array([one.volts for one in readings]), np.array([one.amps for one in readings]))
assert abs(sipmlab.analyze(curve).breakdown.value - 69.2) < 0.2

# Count photons, with a new calibration and with a stored one.
calibration = sipmlab.calibrate(result, "sensor.json")
assert isinstance(sipmlab.read_calibration("sensor.json"), sipmlab.Calibration)
(light,) = sipmlab.count_photons(run, calibration, efficiency=sipmlab.Quantity(0.15, 0.01), points="point-01")
assert isinstance(light, sipmlab.PhotonStatistics) and abs(light.g2.value - 1) < 0.1
(pair,) = sipmlab.correlate("scan.h5", "calibration.json", channels=(0, 3), points=["point-01"])
assert isinstance(pair, sipmlab.Correlation)
assert pair.warnings and all(isinstance(text, str) for text in pair.warnings)
assert json.loads(json.dumps(pair.to_json()))["warnings"] == list(pair.warnings)

# Hand it in.
curve_result = sipmlab.analyze("iv.h5")
assert sipmlab.report(curve_result, "iv.html", title="Sensor A17") == [Path("iv.html")]
assert "Sensor A17" in Path("iv.html").read_text("utf-8")
assert sipmlab.report(curve_result, "iv.pdf")[0].read_bytes().startswith(b"%PDF")
for name in ("a.csv", "a.json", "a.tex"):
    assert "gain" in sipmlab.export(result, name).read_text("utf-8-sig")
with ThreadPoolExecutor(1) as executor:
    batch = sipmlab.analyze_batch(["iv.h5", "new-iv.h5"], limits={"breakdown": (60, 80)}, executor=executor)
assert [row.verdict for row in batch.rows] == ["pass", "pass"]

# A crashed run goes on, and a bench file is written.
assert sipmlab.resume("crashed.h5").complete
sipmlab.init_bench("own.toml")
assert Path("own.toml").read_text("utf-8")

# Errors keep their classes.
caught(sipmlab.PlanError, sipmlab.AttenuationScan, points=0)
caught(sipmlab.FileError, sipmlab.open_run, "absent.h5")
caught(sipmlab.FileError, sipmlab.analyze, "iv.h5", kind="bias")
caught(sipmlab.FileError, sipmlab.analyze, "led-1.csv", polarity="up")
caught(sipmlab.AnalysisError, sipmlab.read_calibration, "own.toml")
caught(sipmlab.AnalysisError, sipmlab.analyze, "scan.h5", gate_ns=2e-7)
caught(sipmlab.BenchError, sipmlab.open_bench, "absent.toml")
caught(sipmlab.BenchError, sipmlab.simulated_bench, colour="red")
caught(TypeError, sipmlab.analyze, "scan.h5", lihgt="thermal")
