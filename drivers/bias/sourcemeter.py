"""What the SourceMeters 2400 and 2450 share: sense modes, two sets of jacks, and over-voltage protection."""

from collections.abc import Sequence

from drivers.bias.keithley import ANY_ERROR, UNKNOWN_COMMAND, Keithley, says
from drivers.errors import InstrumentError, LiveOutputError
from drivers.link import SUPPLY_LOG
from drivers.roles import Setting

TERMINALS = {"front": "FRON", "rear": "REAR"}
PROTECTION_TOLERANCE = 0.05
"""A step may act this much early, and must not hold down a bias within the limit."""


class SourceMeter(Keithley):
    sense_headers: Sequence[str]
    off_state_header: str
    protection_volts: Sequence[int]

    def __init__(
        self,
        address: str,
        *,
        timeout_s: float = 2.0,
        visa_library: str | None = None,
        baud_rate: int = 9600,
        four_wire: bool = False,
        terminals: str | None = None,
    ) -> None:
        if not isinstance(four_wire, bool) or terminals not in (None, *TERMINALS):
            raise InstrumentError(
                self.name,
                f"its options are four_wire = {four_wire!r} and terminals = {terminals!r}",
                'Give true or false, and "front" or "rear".',
            )
        self._relays = dict.fromkeys(self.sense_headers, f"{four_wire:d}")
        """Headers and values whose change switches the output off."""
        if terminals:
            self._relays[":ROUT:TERM"] = TERMINALS[terminals]
        super().__init__(address, timeout_s=timeout_s, visa_library=visa_library, baud_rate=baud_rate)

    def settings(self) -> dict[str, Setting]:
        """The sense mode and the jacks are those that a run will have."""
        four_wire = self._relays[self.sense_headers[0]] == "1"
        return super().settings() | {"four_wire": four_wire, "terminals": self._terminals()}

    def _terminals(self) -> str:
        chosen = self._relays.get(":ROUT:TERM") or self._link.query_if_known(":ROUT:TERM?", str) or ""
        return next((name for name, word in TERMINALS.items() if says(chosen, word)), "unknown")

    def _connect_output(self, live: bool) -> None:
        if not self._link.query_as(":SOUR:FUNC?", lambda reply: says(reply, "VOLT")):
            if live:
                raise self._link.refusal(
                    "its output is on as a current source", "Turn it down and off at its panel."
                )
            self._command(":SENS:RES:MODE MAN", ANY_ERROR)  # Else a 2400 that measures ohms keeps the source.
            self._set(":SOUR:FUNC", "VOLT")
        for header, value in self._relays.items():
            if not live:
                self._set(header, value, UNKNOWN_COMMAND)
            elif not says(self._link.query_if_known(f"{header}?", str) or "", value):
                raise self._needs_output_off(f"{header} {value}")
        self._set(self.off_state_header, "NORM", ANY_ERROR)  # Else the sensor stays charged when off.
        if ":ROUT:TERM" not in self._relays and self._terminals() == "rear":
            SUPPLY_LOG.warning(
                "%s uses its rear jacks, as its last user left it. Say which lead to the sensor, with "
                'options = { terminals = "rear" } or "front" in [bias].',
                self._link.name,
            )

    def _needs_output_off(self, command: str) -> LiveOutputError:
        return LiveOutputError(
            self._link.name,
            f"its output is ON, and it cannot take {command} without a jump",
            "Ramp the bias down and switch it off first.",
        )

    def _protection_for(self, reach_volts: float) -> int | None:
        return next(
            (one for one in self.protection_volts if one * (1 - PROTECTION_TOLERANCE) >= reach_volts), None
        )
