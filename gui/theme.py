"""The light and the dark look."""

from dataclasses import asdict, dataclass
from pathlib import Path
from string import Template

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QColor, QIcon, QPalette
from PyQt6.QtWidgets import QApplication, QWidget

FOLDER = Path(__file__).parent


@dataclass(frozen=True)
class Theme:
    name: str
    ground: str
    card: str
    hover: str
    line: str
    border: str
    text: str
    muted: str
    disabled: str
    accent: str
    accent_text: str
    accent_ground: str
    good: str
    warning: str
    warning_ground: str
    fault: str
    fault_ground: str
    curves: tuple[str, ...]
    """The data, then Okabe and Ito's colours, which colour-blind eyes can tell apart."""

    def curve(self, place: int) -> QColor:
        return QColor(self.curves[place % len(self.curves)])


LIGHT = Theme(
    name="light",
    ground="#f1f3f6",
    card="#ffffff",
    hover="#eceff3",
    line="#e3e7ec",
    border="#c9d0d9",
    text="#1d2530",
    muted="#5d6877",
    disabled="#a6afbb",
    accent="#1668bd",
    accent_text="#1668bd",
    accent_ground="#e3effb",
    good="#00795a",
    warning="#825300",
    warning_ground="#fdf0d2",
    fault="#b3261e",
    fault_ground="#fce6e3",
    curves=("#41506a", "#E69F00", "#0072B2", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#8C8C8C"),
)
DARK = Theme(
    name="dark",
    ground="#12161c",
    card="#1b2129",
    hover="#272f3a",
    line="#2a323d",
    border="#3d4856",
    text="#e3e8ef",
    muted="#97a3b3",
    disabled="#5b6776",
    accent="#2673c6",
    accent_text="#74b4f5",
    accent_ground="#1b3450",
    good="#3fc7a0",
    warning="#f2c261",
    warning_ground="#3d3117",
    fault="#ff9b90",
    fault_ground="#47211f",
    curves=("#b4c2d6", "#F0AC1E", "#56B4E9", "#1FBF92", "#F07A2B", "#DE8FBB", "#F0E442", "#8C8C8C"),
)

_current = LIGHT


def current() -> Theme:
    return _current


def icon(name: str) -> QIcon:
    return QIcon(str(FOLDER / "icons" / f"{name}.svg"))


def apply(name: str, window: QWidget) -> None:
    """light or dark. Any other name follows the system."""
    global _current
    hints = QApplication.styleHints()
    assert hints
    dark = name == "dark" or (name != "light" and hints.colorScheme() == Qt.ColorScheme.Dark)
    theme = _current = DARK if dark else LIGHT
    values = asdict(theme) | {"icons": (FOLDER / "icons").as_posix()}
    sheet = Template((FOLDER / "style.qss").read_text(encoding="utf-8")).substitute(values)
    if sheet == window.styleSheet():
        return
    if (style := QApplication.style()) is None or style.name() != "fusion":
        QApplication.setStyle("Fusion")
    palette, role = QPalette(QColor(theme.card), QColor(theme.ground)), QPalette.ColorRole
    for colour, roles in (
        (theme.text, (role.WindowText, role.Text, role.ButtonText, role.HighlightedText)),
        (theme.card, (role.Base, role.AlternateBase)),
        (theme.muted, (role.PlaceholderText,)),
        (theme.accent_ground, (role.Highlight,)),
    ):
        for one in roles:
            palette.setColor(one, QColor(colour))
    QApplication.setPalette(palette)
    # The application's own sheet would take seconds to change.
    window.setStyleSheet(sheet)
