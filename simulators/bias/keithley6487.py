"""Keithley 6487 picoammeter and its voltage source."""

from simulators.bias.keithley import OLDER_MODEL_HABITS, KeithleyEmulator
from simulators.scpi import Reply
from simulators.scpi_syntax import ScpiError, between, boolean, choice, number
from simulators.world import World

LIMITS = (25e-6, 250e-6, 2.5e-3, 25e-3)
STALE_ZERO_AMPS = 3e-6
"""A zero correction that was taken while current flowed."""
element = choice("READing", "UNITs", "VSOurce", "TIME", "STATus")


class Keithley6487Emulator(KeithleyEmulator):
    identity = "KEITHLEY INSTRUMENTS INC.,MODEL 6487,4200001,B04   Jun 25 2010 10:55:18/A02  /E/F"
    ranges = {10.0: 10.1, 50.0: 50.5, 500.0: 505.0}  # noqa: RUF012
    first_range = 10.0
    first_limit_amps = 25e-3
    habits = (
        *OLDER_MODEL_HABITS,
        ":SYST:ZCOR 1",
        ":SENS:CURR:OHMS 1",
        ":SENS:MED 1",
        ":SOUR:VOLT:SWE:INIT",
    )

    def __init__(self, world: World) -> None:
        super().__init__(world)
        self.setting(":SOURce:VOLTage:STATe", "on", False, self.parse_output)
        self.setting(":SOURce:VOLTage:ILIMit", "limit", self.first_limit_amps, self._parse_limit)
        self.setting(":SYSTem:ZCHeck[:STATe]", "zero_check", True, boolean)
        self.setting(":TRIGger:COUNt", "triggers", 1.0, between(1, 2048))
        self.setting(":ARM:COUNt", "arms", 1.0, between(1, 2048))
        self.setting(
            ":FORMat:ELEMents",
            "elements",
            ("READ", "UNIT", "TIME", "STAT"),
            lambda text: tuple(map(element, text.split(","))),
            ",".join,
        )
        self.on(":SOURce:VOLTage:INTerlock:FAIL?", lambda _: self.show(self._blocked()))
        self.setting(":SYSTem:ZCORrect[:STATe]", "zero_correct", False, boolean)
        self.setting("[:SENSe][:CURRent][:DC]:OHMS[:STATe]", "ohms", False, boolean)
        self.sweeping = False
        self.on(":SOURce:VOLTage:SWEep:INITiate", lambda _: self._sweep(True))
        self.on(":SOURce:VOLTage:SWEep:ABORt", lambda _: self._sweep(False))
        self.on(":SOURce:VOLTage:SWEep:STATe?", lambda _: self.show(self.sweeping))
        self.as_older_model()
        self.remembers({"[:SENSe]:FUNCtion": '"CURR:DC"', "[:SENSe]:MEDian[:STATe]": False})
        self.remembers({":SOURce:VOLTage:INTerlock[:STATe]": False})
        self.ignores(":CONFigure[:CURRent][:DC]", ":SYSTem:ZCORrect:ACQuire")
        self.on(":MEASure[:CURRent][:DC]?", self.read)
        self.executed()

    def leave_on(self, volts: float) -> None:
        self.sweeping = False
        super().leave_on(volts)

    def run_command(self, header: str, argument: str) -> Reply:
        locked = header.upper().startswith((":SOUR", ":ARM", ":TRIG")) and ":SWE" not in header.upper()
        if self.sweeping and locked and not header.endswith("?"):
            raise ScpiError(840, "Not allowed with sweep on")
        return super().run_command(header, argument)

    def _sweep(self, armed: bool) -> None:
        """Arming puts the source in operate, and aborting in standby."""
        self.sweeping = self.state["on"] = armed

    def executed(self) -> None:
        if self.state["range"] > 10:
            self.state["limit"] = min(self.state["limit"], LIMITS[-2])
        if self._blocked():
            self.state["on"] = False
        super().executed()

    def parse_output(self, text: str) -> bool:
        if boolean(text) and self._blocked():
            raise ScpiError(-221, "Settings conflict")
        return boolean(text)

    def _blocked(self) -> bool:
        return self.interlock_open and self.state["range"] > 10

    def _parse_limit(self, text: str) -> float:
        return min(LIMITS, key=lambda step: abs(step - number(text)))

    def read(self, argument: str) -> str:
        state, fields = self.state, []
        for _count in range(round(state["triggers"] * state["arms"])):
            amps = 0.0 if state["zero_check"] else self.sense()[1]
            amps -= STALE_ZERO_AMPS * state["zero_correct"]
            amps = state["level"] / (amps or 1e-15) if state["ohms"] else amps
            values = {
                "READ": f"{amps:+.6E}" + "A" * ("UNIT" in state["elements"]),
                "TIME": f"{self.world.now():+.6E}",
                "STAT": f"{state['zero_check'] << 9:+.6E}",
                "VSO": f"{state['level']:+.6E}",
            }
            fields += [text for name, text in values.items() if name in state["elements"]]
        return ",".join(fields)
