"""Settings sent to a scope and read back, in whatever form the model answers."""

import re

from drivers.scope.setups import round_up
from drivers.visa_link import VisaLink

COMMAND_ERRORS = 0x3C
"""The bits of the event status register for a command that was not carried out."""
UNIT = re.compile(r"\s*(V|S|HZ|SAMPLES?)$", re.IGNORECASE)


class ScopeLink(VisaLink):
    """`choose` and `adjust` are for what every model of a maker has; the others for what some lack."""

    def number(self, reply: str) -> float:
        return super().number(UNIT.sub("", reply))

    def choose(self, header: str, word: str) -> None:
        if not _means(reply := self.query(f"{header} {word}\n{header}?"), word):
            raise self.garbled(f"{reply} for {header} {word}")

    def adjust(self, header: str, value: float) -> float:
        """Returns what the scope made of it."""
        return self.query_number(f"{header} {value:.9G}\n{header}?")

    def adjust_to_at_least(self, header: str, value: float) -> float:
        """Scopes take the nearest of their steps, which may be 1-2-5, 1-2-4 or powers of ten."""
        for factor in (1, 2, 10):
            if (taken := self.adjust(header, factor * value)) >= 0.999 * value:
                break
        return taken

    def adjust_scale(self, header: str, division_volts: float) -> float:
        """Between the steps where the scope allows that: with 8 bits, none of the range can be spared."""
        fine = float(f"{division_volts * 1.005:.3g}")
        if (
            fine < (step := round_up(division_volts))
            and abs((taken := self.adjust(header, fine)) / fine - 1) < 0.02
        ):
            return taken
        return self.adjust_to_at_least(header, step)

    def accepts(self, command: str) -> bool:
        """False if the scope reports an error. One that keeps no event status is believed."""
        status = self.query_if_known(f"*CLS\n{command}\n*ESR?", lambda reply: int(float(reply.split()[-1])))
        return not (status or 0) & COMMAND_ERRORS

    def offer(self, header: str, word: str) -> bool | None:
        """Whether it reads back, or None if this model lacks it."""
        if not self.accepts(f"{header} {word}"):
            return None
        return self.query_if_known(f"{header}?", lambda reply: _means(reply, word))

    def offer_number(self, header: str, value: float) -> float | None:
        if not self.accepts(f"{header} {value:.9G}"):
            return None
        return self.query_if_known(f"{header}?", self.number)

    def choose_if_known(self, header: str, word: str) -> bool:
        if (taken := self.offer(header, word)) is False:
            raise self.garbled(f"another value for {header} {word}")
        return bool(taken)


def _means(reply: str, word: str) -> bool:
    """Either may be the short form, and a switch may be a word or a digit."""
    reply, word = _plain(reply), _plain(word)
    return reply.startswith(word) or (len(reply) >= 3 and word.startswith(reply))


def _plain(text: str) -> str:
    text = re.sub(r'["+ ]', "", text.upper()).replace("CHANNEL", "CHAN")
    return {"ON": "1", "OFF": "0"}.get(text, text)
