"""What all pages share."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from PyQt6.QtCore import QChildEvent, Qt
from PyQt6.QtWidgets import QFileDialog, QMessageBox, QWidget

from daq.acquire.bench import Bench
from daq.live.station import Station
from daq.live.worker import Reply, Worker
from daq.runs.run import Run
from gui.messages import Messages
from gui.preferences import Preferences


@dataclass(frozen=True)
class Benches:
    """The ways to a bench that need the simulation, of which the window knows nothing. They must pickle."""

    simulated: Callable[..., Bench]
    of_run: Callable[[Run], Bench]


class _FileDialog(QFileDialog):
    def childEvent(self, event: QChildEvent | None) -> None:
        """Its own questions, such as whether to replace a file, must not block the window either."""
        if event and event.polished() and isinstance(question := event.child(), QMessageBox):
            question.setWindowModality(Qt.WindowModality.NonModal)
        super().childEvent(event)


@dataclass
class Desk:
    window: QWidget
    benches: Benches
    go_to: Callable[[str], None]
    """Show the page of this name."""
    station: Station = field(default_factory=Station)
    worker: Worker = field(default_factory=Worker)
    preferences: Preferences = field(default_factory=Preferences)
    messages: Messages = field(default_factory=Messages)

    def ask_files(
        self, title: str, kinds: str, then: Callable[[list[Path]], None], many: bool = False
    ) -> None:
        dialog = self._dialog(title, kinds, then)
        dialog.setFileMode(QFileDialog.FileMode.ExistingFiles if many else QFileDialog.FileMode.ExistingFile)
        dialog.show()

    def ask_folder(self, title: str, then: Callable[[Path], None]) -> None:
        dialog = self._dialog(title, "", lambda paths: then(paths[0]))
        dialog.setFileMode(QFileDialog.FileMode.Directory)
        dialog.show()

    def ask_name(self, title: str, kinds: str, stem: str, then: Callable[[Path], None]) -> None:
        """The suffix follows the kind of file that is picked."""
        dialog = self._dialog(title, kinds, lambda paths: then(paths[0]))
        dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)

        def follow(kind: str) -> None:
            dialog.setDefaultSuffix(kind.partition("*.")[2].partition(")")[0])

        dialog.filterSelected.connect(follow)
        follow(kinds)
        dialog.selectFile("".join(c if c.isalnum() or c in "-_" else "-" for c in stem))
        dialog.show()

    def write(self, job: Callable[[], Path]) -> None:
        """Have the worker write a file, and say how that went."""

        def tell(reply: Reply) -> None:
            if reply.problem:
                self.messages.fault(reply.problem)
            else:
                self.messages.remark(f"Saved {reply.value}")

        self.worker.submit(job, tell, saves=True)

    def _dialog(self, title: str, kinds: str, then: Callable[[list[Path]], None]) -> QFileDialog:
        """Not modal, so that the bias can be turned off while it is open. Not every system's own allows that."""
        dialog = _FileDialog(
            self.window, title, self.preferences.get("browsed", str(self.station.folder)), kinds
        )
        dialog.setOption(QFileDialog.Option.DontUseNativeDialog)
        dialog.setWindowModality(Qt.WindowModality.NonModal)
        dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)

        def accept() -> None:
            self.preferences.set("browsed", dialog.directory().absolutePath())
            then([Path(name) for name in dialog.selectedFiles()])

        dialog.accepted.connect(accept)
        return dialog
