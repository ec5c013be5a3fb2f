"""Names the cause when a QDC gives few shots or none, for `check` and for a run alike."""

from dataclasses import dataclass

from drivers.errors import InstrumentError
from drivers.roles import DiagnosingQdc, Qdc, Readout

FRAME_WORDS = 2
"""An event's header and its end."""
BAD_CORRUPT_SHARE = 0.1
"""With so many words visibly wrong, others have wrong values, which nothing can show."""


@dataclass
class Heard:
    """What some readouts add up to."""

    shots: int = 0
    missed: int = 0
    words: int = 0
    corrupt_words: int = 0

    def add(self, readout: Readout) -> None:
        shots, inputs = readout.values.shape
        self.shots += shots
        self.missed += readout.missed
        self.words += shots * (inputs + FRAME_WORDS) + readout.corrupt_words
        self.corrupt_words += readout.corrupt_words

    @property
    def badly_corrupt(self) -> bool:
        return self.corrupt_words > BAD_CORRUPT_SHARE * self.words

    def corruption(self) -> InstrumentError:
        return InstrumentError(
            "QDC",
            f"gates come, but {self.corrupt_words} of {self.words} words "
            f"({100 * self.corrupt_words / self.words:.3g} %) were corrupt, and their events were dropped",
            "Other shots may hold wrong values. Switch the crate off, reseat the board and the bridge, "
            "and check the bridge's cable.",
        )


def cause_of_silence(qdc: Qdc, since_last_shot: Heard) -> InstrumentError | None:
    """None if, for all that the QDC can tell, no gate came."""
    if since_last_shot.corrupt_words:
        return since_last_shot.corruption()
    return qdc.why_no_shots() if isinstance(qdc, DiagnosingQdc) else None
