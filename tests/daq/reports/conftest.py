import pytest

import sipmlab
from tests.daq.reports.texts import HOSTILE


@pytest.fixture(scope="package")
def run(tmp_path_factory):
    plan = sipmlab.AttenuationScan(points=3, shots=3000, light="coherent", sensor_id=HOSTILE, notes=HOSTILE)
    with sipmlab.simulated_bench(seed=1) as bench:
        return bench.run(plan, tmp_path_factory.mktemp("run") / "scan.h5")


@pytest.fixture(scope="package")
def result(run):
    return sipmlab.analyze(run)
