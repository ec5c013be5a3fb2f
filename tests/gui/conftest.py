from contextlib import ExitStack
from functools import partial

import platformdirs
import pytest
from PyQt6.QtCore import QEvent
from PyQt6.QtWidgets import QApplication

import sipmlab
from daq.live.worker import Worker
from daq.settings.bench_file import describe_bench
from gui.desk import Benches, Desk
from gui.window import Window
from sipmlab._simulation import bench_of
from tests.benches import changed, emulate
from tests.gui.operating import Operator


@pytest.fixture(scope="session")
def worker(own_home):
    """It takes seconds to start, so the windows share it."""
    shared = Worker()
    close, shared.close = shared.close, lambda: None
    yield shared
    close()


@pytest.fixture
def open_window(qtbot, worker, tmp_path, monkeypatch):
    """Each window is in the test's folder, and shares its settings only with that test's other windows."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(platformdirs, "user_config_path", lambda _: tmp_path / "settings")
    monkeypatch.setattr("gui.window.Desk", partial(Desk, worker=worker))
    operators = []

    def open_one():
        window = Window(Benches(sipmlab.simulated_bench, bench_of))
        window.show()
        operators.append(Operator(window))
        return operators[-1]

    yield open_one
    for one in operators:
        one.window.leave(forced=True)
        one.wait(one.window.isHidden)
        one.wait(lambda: worker.poll() or worker.idle)
        one.window.deleteLater()
    QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)


@pytest.fixture
def operator(emulated_bench, open_window):
    """The emulators outlive the window."""
    return open_window()


@pytest.fixture
def emulated_bench(tmp_path):
    """Starts emulators that the test can reach, and writes bench.toml for them."""
    with ExitStack() as stack:

        def start(changes=None, **settings):
            emulated = stack.enter_context(emulate(**{"pace_hz": 4000} | settings))
            text = describe_bench(changed(emulated.tables, changes or {})).to_toml()
            (tmp_path / "bench.toml").write_text(text, encoding="utf-8")
            return emulated, tmp_path / "bench.toml"

        yield start


@pytest.fixture(scope="session")
def stored_scan(tmp_path_factory):
    plan = sipmlab.AttenuationScan(points=3, shots=3000, light="coherent", sensor_id="<b>A&B</b>")
    with sipmlab.simulated_bench(seed=1, scope=None, channels=(0, 5)) as bench:
        return bench.run(plan, tmp_path_factory.mktemp("runs") / "scan.h5").path
