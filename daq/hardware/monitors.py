"""The connections to the monitors of a bench."""

import math
import threading
import time
from collections.abc import Callable
from typing import Any

from daq.errors import BenchError
from daq.hardware.bias_guard import BiasGuard
from daq.settings.bench_file import MonitorSection
from drivers.errors import InstrumentError
from drivers.roles import Monitor, Setting, Thermometer

CLOSE_S = 0.5


class SupplyThermometer:
    """The probe of a bias module. It is asked through the guard, which owns that link."""

    unit = "°C"

    def __init__(self, guard: BiasGuard) -> None:
        if not isinstance(guard.supply, Thermometer):
            raise BenchError(
                f"{guard.supply.identity} measures no temperature. Give that monitor a driver of its own."
            )
        self.identity, self.read = guard.supply.identity, guard.temperature_c

    def settings(self) -> dict[str, Setting]:
        return {}

    def close(self) -> None:
        """The link is the guard's."""


class MonitorPort:
    """Any thread may read it. It connects when it is first read, and tries again after each failure to."""

    def __init__(
        self, name: str, section: MonitorSection, build: Callable[[], Monitor], turns: "threading.Lock | None"
    ) -> None:
        """Monitors at one address take `turns`, and each lets go of the connection after its reading."""
        self.name, self.section, self._build = name, section, build
        self.unit = ""
        self.about: dict[str, Any] = {"identity": "", "driver": section.driver}
        """Its identity and settings, as far as it has given them."""
        self.failure: Exception | None = None
        """Of its last reading."""
        self._shares, self._lock = turns is not None, turns or threading.Lock()
        self._driver: Monitor | None = None
        self.closed = threading.Event()
        self._read_at = time.monotonic()

    @property
    def idle_s(self) -> float:
        return 0.0 if self._lock.locked() else time.monotonic() - self._read_at

    def read(self) -> float:
        with self._lock:
            try:
                value, self.failure = self._read(), None
                return value
            except Exception as error:
                self.failure = error
                raise
            finally:
                self._read_at = time.monotonic()
                if self._shares or self.closed.is_set():
                    self._let_go()

    def close(self) -> None:
        """A reading that is waiting for its answer lets go by itself."""
        self.closed.set()
        if self._lock.acquire(timeout=CLOSE_S):
            self._let_go()
            self._lock.release()

    def _read(self) -> float:
        if self.closed.is_set():
            raise BenchError("The bench is closed. Open it again.")
        self._driver = driver = self._driver or self._build()
        if "unit" not in self.about:
            self.unit = driver.unit
            self.about = self.about | {"identity": driver.identity, "unit": driver.unit} | driver.settings()
        if not math.isfinite(value := float(driver.read())):
            raise InstrumentError(driver.identity, f"it reads {value}", "Check its probe and its range.")
        return value

    def _let_go(self) -> None:
        driver, self._driver = self._driver, None
        if driver:
            driver.close()
