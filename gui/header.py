"""The strip that is always in view: the pages, the bench's state, and the button that turns the bias off."""

from collections.abc import Callable, Iterable
from functools import partial

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QFrame

from daq.live.station import Station
from gui import theme, wording
from gui.desk import Desk
from gui.widgets import Elided, as_tip, button, label, row, set_look


class Header(QFrame):
    def __init__(self, desk: Desk, pages: Iterable[str], bias_off: Callable[[], None]) -> None:
        super().__init__()
        self.setProperty("look", "header")
        self._station = desk.station
        self.menu = button("", None, "Every command, with its shortcut", "quiet")
        self.menu.setIcon(theme.icon("menu"))
        self.menu.setAccessibleName("Menu")
        self.pages = {
            name: button(name, partial(desk.go_to, name), f"Ctrl+{number}", "page")
            for number, name in enumerate(pages, 1)
        }
        for page in self.pages.values():
            page.setCheckable(True)
            page.setAutoExclusive(True)
        self._bench = Elided(look="muted")
        self._bench.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        self.badge, self.bias = label("SIMULATED", "badge"), label(look="bias-off")
        self.bias.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.bias.setMinimumWidth(self.fontMetrics().horizontalAdvance("0" * 25))
        self.bias.setToolTip(as_tip("The supply's read-back"))
        tip = "Stop any run, ramp the bias down and switch it off (F12)"
        self.bias_off = button("Bias off", bias_off, tip, "danger")
        left = row(self.menu, label("sipmlab", "brand"), margin=(0, 0, 16, 0))
        pages_row = row(*self.pages.values(), gap=2)
        layout = row(
            left,
            pages_row,
            (self._bench, 1),
            self.badge,
            self.bias,
            self.bias_off,
            gap=10,
            margin=(8, 7, 8, 7),
        )
        for part in (self.badge, self.bias):
            layout.setAlignment(part, Qt.AlignmentFlag.AlignVCenter)
        self.setLayout(layout)

    def refresh(self, shows_simulated_run: bool) -> None:
        station, bench = self._station, self._station.description
        self._bench.setText(
            bench.name if bench else "Connecting…" if station.attached else "No bench connected"
        )
        simulated = bench is not None and bench.simulated
        # A simulated run in the replay must not make a real bench look harmless.
        self.badge.setText("SIMULATED" if simulated else "SIMULATED RUN")
        self.badge.setVisible(simulated or shows_simulated_run)
        self.bias.setVisible(bench is not None and bench.bias is not None)
        self.bias.setText(_bias_text(station))
        set_look(self.bias, "bias-on" if station.bias_is_on else "bias-off")


def _bias_text(station: Station) -> str:
    if station.description and not station.description.driven("bias"):
        return "Bias is set by hand"
    if station.turning_off or (station.bias_is_on and (station.closing or station.stopping)):
        return "Ramping down…"
    if station.bias is None:
        return "Bias unknown"
    volts, amps = station.bias
    return f"{volts:.2f} V    {wording.current(amps)}" if station.bias_is_on else "Bias is off"
