"""A fault in the data, and the record of what the analysis has done about each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from analysis.message import Message, Names
from analysis.quantity import Quantity

ON_REQUEST = Message("on_request", "left out on request.")
ALARM_SIGMAS = 5.0
"""In standard deviations. A scan is put to about a hundred tests, and a healthy one must pass them all."""


@dataclass(frozen=True)
class Finding:
    text: Message
    """For the user: the fault and the remedy. It follows the spectrum's name, if there is one."""
    name: str = ""
    leave_out: bool = False
    """Whether the spectrum should go, if enough others remain."""
    doubts: Mapping[str, float] = field(default_factory=dict)
    """What to add to the recommended errors, by parameter, if the spectrum stays."""


def significance(shift: Quantity | None) -> float:
    return abs(shift.value) / shift.error if shift and shift.error else 0.0


@dataclass
class Verdicts:
    lit: Sequence[str]
    left_out: dict[str, Message] = field(default_factory=dict)
    """The reasons, by name."""
    warnings: list[Message] = field(default_factory=list)
    doubts: dict[str, float] = field(default_factory=dict)

    def to_leave_out(self, findings: Sequence[Finding]) -> list[Finding]:
        """No point goes if under a third of them would remain."""
        bad = [finding for finding in findings if finding.leave_out]
        present = {name for name in self.lit if name not in self.left_out}
        if 3 * len(present - {finding.name for finding in bad}) < len(present):
            return [finding for finding in bad if finding.name not in present]
        return bad

    def note(self, findings: Sequence[Finding]) -> None:
        """Warns of faults in the spectra that stay."""
        findings = [finding for finding in findings if finding.name not in self.left_out]
        for finding in findings:
            for parameter, doubt in finding.doubts.items():
                self.doubts[parameter] = max(self.doubts.get(parameter, 0.0), doubt)
        self._warn(findings)

    def drop(self, findings: Sequence[Finding]) -> None:
        for finding in findings:
            self.left_out.setdefault(finding.name, finding.text)
        self._warn(findings)

    def settle(self, findings: Sequence[Finding]) -> None:
        findings = [finding for finding in findings if finding.name not in self.left_out]
        self.drop(self.to_leave_out(findings))
        self.note(findings)

    def _warn(self, findings: Sequence[Finding]) -> None:
        """A fault that many points share is told once."""
        kinds: dict[str, list[Finding]] = {}
        for finding in findings:
            kinds.setdefault(finding.text.code if finding.name else finding.text, []).append(finding)
        for alike in kinds.values():
            shown = alike if len(alike) <= 2 else alike[-1:]
            others = Names(other.name for other in alike if other not in shown)
            for finding in shown:
                text = finding.text.about(finding.name) if finding.name else finding.text
                if finding.name in self.left_out:
                    text = text.within("{} Left out.", left_out=True)
                elif finding.doubts:
                    text = text.within("{} The recommended errors allow for it.")
                self.warnings.append(text.within("{} Likewise {others}.", others=others) if others else text)
