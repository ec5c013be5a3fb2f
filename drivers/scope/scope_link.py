"""Settings sent to a scope and read back, in whatever form the model answers."""

import math
import re
from collections.abc import Callable, Iterable

from drivers.errors import LinkError
from drivers.scope.setups import round_up
from drivers.visa_link import VisaLink

COMMAND_ERRORS = 0x3C
"""The bits of the event status register for a command that was not carried out."""
NOT_UNDERSTOOD = 0x20
LONGEST_HOLD_OFF_S = 2e-6
"""Above every model's least, and below the time that it takes to arm again."""
UNIT = re.compile(r"\s*(V|S|HZ|SAMPLES?)$", re.IGNORECASE)


class ScopeLink(VisaLink):
    """`choose` and `adjust` are for what every model of a maker has; the others for what some lack.

    A command can be cut on a serial line, so one that seems not to be taken is sent once more.
    """

    def number(self, reply: str) -> float:
        return super().number(UNIT.sub("", reply))

    def choose(self, header: str, word: str) -> None:
        if not any(means(reply := self.query(f"{header} {word}\n{header}?"), word) for _ in range(2)):
            raise self.not_taken(f"{header} {word}", reply)

    def adjust(self, header: str, value: float) -> float:
        """Returns what the scope made of it."""
        for _ in range(2):
            taken = self.query_number(f"{header} {value:.9G}\n{header}?")
            if math.isclose(taken, value, rel_tol=0.005):
                break
        return taken

    def adjust_to_at_least(self, header: str, value: float) -> float:
        """Scopes take the nearest of their steps, which may be 1-2-5, 1-2-4 or powers of ten."""
        for factor in (1, 2, 10):
            if (taken := self.adjust(header, factor * value)) >= 0.999 * value:
                break
        return taken

    def adjust_scale(self, header: str, division_volts: float) -> float:
        """Between the steps where the scope allows that: with 8 bits, none of the range can be spared."""
        fine, step = float(f"{division_volts * 1.005:.3g}"), round_up(division_volts)
        if fine < step and abs((taken := self.adjust(header, fine)) / fine - 1) < 0.02:
            return taken
        return self.adjust_to_at_least(header, step)

    def accepts(self, command: str) -> bool:
        """False if the scope reports an error. One that keeps no event status is believed."""
        return not self._errors_of(command)

    def offer(self, header: str, word: str) -> bool | None:
        """Whether it reads back, or None if this model lacks it."""
        if not self.accepts(f"{header} {word}"):
            return None
        return self.query_if_known(f"{header}?", lambda reply: means(reply, word))

    def offer_number(self, header: str, value: float) -> float | None:
        if not self.accepts(f"{header} {value:.9G}"):
            return None
        return self.query_if_known(f"{header}?", self.number)

    def choose_if_known(self, header: str, word: str, is_right: Callable[[str], bool] | None = None) -> bool:
        """False if this model lacks it. If it has the setting and keeps another value, that is an error."""
        return self.require_if_known(
            f"{header} {word}", f"{header}?", is_right or (lambda reply: means(reply, word))
        )

    def choose_all_known(self, words: dict[str, str], node: str = "") -> None:
        for header, word in words.items():
            self.choose_if_known(node + header, word)

    def choose_first_known(self, headers: Iterable[str], word: str) -> None:
        """For a setting whose name differs between models."""
        for header in headers:
            if self.choose_if_known(header, word):
                return

    def require_if_known(self, command: str, query: str, is_right: Callable[[str], bool]) -> bool:
        if self._errors_of(command) & NOT_UNDERSTOOD or (reply := self.query_if_known(query, str)) is None:
            return False
        if not is_right(reply):
            raise self.not_taken(command, reply)
        return True

    def end_hold_off(self, header: str, least_s: float) -> None:
        self.choose_if_known(header, f"{least_s:G}", lambda reply: self.number(reply) <= LONGEST_HOLD_OFF_S)

    def not_taken(self, command: str, reply: str) -> LinkError:
        return LinkError(
            self.name,
            f"it does not take {command}, and reads back {reply:.60}",
            "Restore its default set-up, take any probe off its inputs, and try again.",
        )

    def _errors_of(self, command: str) -> int:
        for _ in range(2):
            status = self.query_if_known(
                f"*CLS\n{command}\n*ESR?", lambda reply: int(float(reply.split()[-1]))
            )
            if not (errors := (status or 0) & COMMAND_ERRORS):
                break
        return errors


def means(reply: str, word: str) -> bool:
    """Either may be the short form, and a switch may be a word or a digit."""
    reply, word = _plain(reply), _plain(word)
    try:
        return float(UNIT.sub("", reply)) == float(word)
    except ValueError:
        return reply.startswith(word) or (len(reply) >= 3 and word.startswith(reply))


def _plain(text: str) -> str:
    text = re.sub(r'["+ ]', "", text.upper()).replace("CHANNEL", "CHAN")
    return {"ON": "1", "OFF": "0", "FALSE": "0"}.get(text, text)
