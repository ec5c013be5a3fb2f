"""Play, pause, speed and the place in a stored run."""

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QMouseEvent
from PyQt6.QtWidgets import QFrame, QSlider, QStyle

from daq.live.player import Player
from gui.run_bar import place_in
from gui.widgets import Choice, Elided, as_tip, button, row

STEPS = 1000
SPEEDS = (0.1, 0.5, 1.0, 2.0, 5.0, 10.0, 30.0, 100.0, 1000.0)


class _Scrubber(QSlider):
    def mousePressEvent(self, event: QMouseEvent | None) -> None:
        """A click goes straight to its place."""
        if event and event.button() == Qt.MouseButton.LeftButton:
            self.setValue(QStyle.sliderValueFromPosition(0, STEPS, event.pos().x() - 8, self.width() - 16))
        super().mousePressEvent(event)


class PlayBar(QFrame):
    def __init__(self) -> None:
        super().__init__()
        self.setProperty("look", "card")
        self._player: Player | None = None
        self.play = button("Pause", self._toggle, "Play the run as it was taken (F5)", "primary")
        self.play.setMinimumWidth(self.play.sizeHint().width() + 12)
        self.speed = Choice(tip="Against the time that the run took", letters=5)
        self.speed.activated.connect(self._set_speed)
        self.scrubber = _Scrubber(Qt.Orientation.Horizontal)
        self.scrubber.setRange(0, STEPS)
        self.scrubber.setSingleStep(5)
        self.scrubber.setPageStep(100)
        self.scrubber.setToolTip(as_tip("Drag to any moment of the run"))
        self.scrubber.valueChanged.connect(self._seek)
        self.place = Elided(look="muted")
        self.place.setFixedWidth(self.fontMetrics().horizontalAdvance("0" * 40))
        self.setLayout(
            row(self.play, self.speed, (self.scrubber, 1), self.place, gap=12, margin=(8, 7, 10, 7))
        )

    def refresh(self, player: Player | None) -> None:
        self.setVisible(player is not None)
        if player and player is not self._player:
            self.speed.offer((f"{speed:g}×", speed) for speed in sorted({*SPEEDS, player.speed}))
            self.speed.pick(player.speed)
        self._player = player
        if player is None:
            return
        self.play.setText("Pause" if player.playing else "Play")
        self.place.setText("The whole run" if player.at_end else place_in(player.tally))
        if not (self.scrubber.isSliderDown() or player.winding) and (player.playing or player.at_end):
            self.scrubber.blockSignals(True)
            self.scrubber.setValue(STEPS * player.position // player.length if player.length else STEPS)
            self.scrubber.blockSignals(False)

    def _toggle(self) -> None:
        if player := self._player:
            player.pause() if player.playing else player.play()

    def _set_speed(self) -> None:
        if self._player:
            self._player.speed = self.speed.value

    def _seek(self, step: int) -> None:
        if self._player:
            self._player.seek(self._player.length * step // STEPS)
