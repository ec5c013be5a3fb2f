"""What the window tells the operator: a banner for what needs an answer, and a log of everything."""

import time
from collections.abc import Callable, Mapping
from functools import partial
from typing import Literal

from PyQt6.QtWidgets import QFrame, QPlainTextEdit, QPushButton, QWidget

from gui.widgets import button, column, label, row, set_look
from gui.wording import in_window

MOST_LINES = 5000
MOST_ANSWERS = 3

Level = Literal["info", "prompt", "fault"]
Answers = Mapping[str, Callable[[], object] | None]


class Banner(QFrame):
    """One message with its answers. It blocks nothing, and any answer takes it away."""

    def __init__(self) -> None:
        super().__init__()
        self.text = label(wrap=True)
        self._actions: list[Callable[[], object] | None] = []
        self.buttons: list[QPushButton] = [button("", partial(self._answer, i)) for i in range(MOST_ANSWERS)]
        self.setLayout(row((self.text, 1), *self.buttons, margin=(14, 7, 8, 7)))

    def ask(self, text: str, level: Level, answers: Answers) -> None:
        self.text.setText(in_window(text))
        set_look(self, f"banner-{level}")
        self._actions = list(answers.values())
        for place, one in enumerate(self.buttons):
            one.setVisible(place < len(answers))
            if place < len(answers):
                one.setText(list(answers)[place])
                set_look(one, "primary" if place == 0 and self._actions[0] else "")
        self.show()

    def _answer(self, place: int) -> None:
        self.hide()
        if action := self._actions[place]:
            action()


class Messages(QWidget):
    """Each topic has its own banner, so that no remark can hide a prompt, and no fault a live bias."""

    TOPICS = ("danger", "fault", "closing", "prompt", "limit", "remark")

    def __init__(self) -> None:
        super().__init__()
        self.banners = {topic: Banner() for topic in self.TOPICS}
        self.setLayout(column(*self.banners.values()))
        self.log = QPlainTextEdit()
        self.log.setReadOnly(True)
        self.log.setMaximumBlockCount(MOST_LINES)
        self.log.setPlaceholderText("What happens at the bench is noted here.")
        self.clear(*self.TOPICS)

    def note(self, text: str) -> None:
        self.log.appendPlainText(f"{time.strftime('%H:%M:%S')}  {in_window(text)}")

    def ask(self, topic: str, text: str, answers: Answers, level: Level = "prompt") -> None:
        self.note(text)
        self.banners[topic].ask(text, level, answers)

    def remark(self, text: str, answers: Answers | None = None) -> None:
        self.ask("remark", text, {**(answers or {}), "Dismiss": None}, "info")

    def fault(self, text: str, answers: Answers | None = None, topic: str = "fault") -> None:
        self.ask(topic, text, {**(answers or {}), "Dismiss": None}, "fault")

    def clear(self, *topics: str) -> None:
        for topic in topics:
            self.banners[topic].hide()

    def refresh(self) -> None:
        self.setHidden(all(banner.isHidden() for banner in self.banners.values()))
