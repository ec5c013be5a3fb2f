"""The bench file: what stands on the table, and the limits that protect the sensor."""

import difflib
import itertools
import math
import re
import tomllib
from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self, get_args

import tomli_w
from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    create_model,
    field_validator,
    model_validator,
)

from analysis.message import Command, Message, joined
from daq.errors import BenchError
from daq.files.encoding import decode
from daq.files.locks import key_of
from drivers.table import MANUAL, ROLES, SUPPLY_PROBE

FORMAT_VERSION = 1
SINGLE_ROLES = tuple(name for name, role in ROLES.items() if not role.many)

# No SiPM takes more than these, so a larger number is a slip of the finger or of the unit.
MOST_VOLTS = 200.0
MOST_AMPS = 0.025
MOST_HEADROOM_VOLTS = 30.0
MOST_VOLTS_PER_KELVIN = 0.15

# A bench takes 3 kB and three levels.
MOST_BYTES = 200_000
MOST_LEVELS = 16
MOST_FAULTS = 4
_TEXT_OR_COMMENT = re.compile(
    r'''"""(\\.|.)*?("{3,5}|\Z)|"(\\.|[^"\n])*+"?|''' r"""'''.*?('{3,5}|\Z)|'[^'\n]*'?|#[^\n]*""", re.DOTALL
)

Positive = Annotated[float, Field(gt=0)]


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", strict=True, allow_inf_nan=False)


class Driven(Section):
    driver: str = Field(description="The instrument's model")
    options: dict[str, Any] = Field({}, description="What only this driver takes")


class Connected(Driven):
    address: str = Field("", description="Serial port, VISA resource or link number")

    @field_validator("address", mode="before")
    @classmethod
    def _link_number_as_text(cls, address: object) -> object:
        return str(address) if type(address) is int else address


class SensorSection(Section):
    id: str = Field("", description="The sensor's name or serial number")
    cells: int | None = Field(None, ge=1, description="Number of cells")
    amplifier_gain: Positive | None = Field(None, description="Charge gain between sensor and digitiser")
    breakdown_volts: float | None = Field(None, description="At the reference temperature")
    breakdown_per_kelvin: Positive | None = Field(None, description="How far it rises with each kelvin")
    reference_c: float | None = Field(
        None, gt=-273.15, lt=125, description="The temperature for which the biases are given"
    )
    thermometer: str | None = Field(
        None, description="The monitor at the sensor, if several read temperatures"
    )

    @model_validator(mode="after")
    def _in_volts(self) -> Self:
        if (slope := self.breakdown_per_kelvin or 0) > MOST_VOLTS_PER_KELVIN:
            raise ValueError(f"breakdown_per_kelvin is {slope:g} V/K. Give volts: 54 mV/K is 0.054")
        return self


class TriggerSection(Section):
    rate_hz: Positive = Field(500.0, description="The laser's rate")
    gate_ns: Positive = Field(200.0, description="The gate's length")
    timeout_s: Positive = Field(30.0, description="A run ends after this long without a gate")


class QdcSection(Driven):
    base_address: int = Field(ge=0, le=0xFFFF0000, description="As on the board's rotary switches")
    channels: list[Annotated[int, Field(ge=0)]] = Field([0], min_length=1, description="Inputs to record")


class BiasSection(Connected):
    volts: float = Field(description="The working bias, with its sign")
    limit_volts: float | None = Field(None, description="Never passed. It has the sign of the bias")
    limit_amps: Positive = Field(100e-6, description="More current stops the run and the bias")
    ramp_volts_per_s: Positive = Field(5.0, description="The fastest change of the bias")
    settle_s: float = Field(0.5, ge=0, description="The wait after a change of the bias")

    @model_validator(mode="after")
    def _protects_the_sensor(self) -> Self:
        limit = self.limit_volts
        if limit is None:
            if self.driver == MANUAL:
                return self
            raise ValueError("limit_volts is missing. Give the highest bias that the sensor may ever see")
        if limit == 0 or self.volts * limit < 0:
            raise ValueError(f"volts is {self.volts:g} and limit_volts is {limit:g}. Give both the same sign")
        if abs(self.volts) > abs(limit):
            raise ValueError(f"volts is {self.volts:g}, past limit_volts of {limit:g}. Correct one of them")
        if abs(limit) > min(MOST_VOLTS, abs(self.volts) + MOST_HEADROOM_VOLTS):
            raise ValueError(
                f"limit_volts of {limit:g} would not protect a SiPM that works at {self.volts:g} V. Give at "
                f"most {MOST_HEADROOM_VOLTS:g} V more than volts, and at most {MOST_VOLTS:g} V"
            )
        if self.limit_amps > MOST_AMPS:
            raise ValueError(f"limit_amps is {self.limit_amps:g} A. Give amperes: 100 µA is 100e-6")
        return self

    def objection(self, volts: float) -> str | None:
        """Why a bias must not be set, if it must not."""
        limit = math.copysign(MOST_VOLTS, self.volts) if self.limit_volts is None else self.limit_volts
        if isinstance(volts, bool) or not isinstance(volts, Real) or not math.isfinite(volts):
            return f"A bias of {volts!r} is not a number. Give it in volts."
        if volts * limit < 0:
            return f"A bias of {volts:g} V has the wrong sign: this bench works at {self.volts:g} V."
        if abs(volts) > abs(limit):
            return f"A bias of {volts:g} V is past the limit of {limit:g} V in the bench file. Ask for less."
        return None


class RotatorSection(Connected):
    optic: Literal["polarizer", "half-wave-plate", "nd-disc"] = Field(
        "polarizer", description="What it turns"
    )
    extinction_deg: float | None = Field(None, description="The darkest angle. If absent, a scan finds it")
    clear_deg: float = Field(0.0, description="Of an ND disc: where it is clearest")
    density_per_deg: float = Field(2 / 270, description="Of an ND disc: negative if it darkens backwards")
    span_deg: Positive = Field(270.0, description="Of an ND disc: how far its coating runs")

    @model_validator(mode="after")
    def _disc_darkens(self) -> Self:
        if self.density_per_deg == 0:
            raise ValueError("density_per_deg is 0. Give the disc's highest density over its span")
        return self


class WheelSection(Connected):
    densities: list[Annotated[float, Field(ge=0)] | Literal["blank"]] = Field(
        min_length=1, description='Optical density of each slot; "blank" blocks the light'
    )

    @property
    def blank_slot(self) -> int | None:
        return self.densities.index("blank") + 1 if "blank" in self.densities else None

    @property
    def transmissions(self) -> dict[int, float]:
        """Of the slots that let light through."""
        return {slot: 10**-density for slot, density in enumerate(self.densities, 1) if density != "blank"}


class ScopeSection(Connected):
    channel: int = Field(1, ge=1, le=8, description="The sensor's input")
    polarity: Literal["negative", "positive"] = Field("negative", description="Of the sensor's pulses")
    range_volts: Positive = Field(0.4, description="The height of the largest pulse")
    sync_channel: int = Field(2, ge=1, le=8, description="The input of the laser's sync")
    sync_volts: float = Field(
        0.5, description="Trigger level on the sync; a negative one takes the falling edge"
    )
    gate_start_ns: float = Field(-20.0, description="Where the software gate opens, counted from the sync")
    picocoulombs_per_channel: Positive = Field(0.1, description="The bin of the software gate's spectra")


class MonitorSection(Connected):
    every_s: float = Field(2.0, ge=0.01, le=3600, description="The wait between two readings")
    low: float | None = Field(None, description="The lowest sound reading, in the monitor's unit")
    high: float | None = Field(None, description="The highest sound reading, in the monitor's unit")
    on_limit: Literal["stop", "pause", "warn"] = Field("stop", description="What a reading beyond them does")

    @model_validator(mode="after")
    def _can_read(self) -> Self:
        if self.low is not None and self.high is not None and self.low >= self.high:
            raise ValueError(f"low is {self.low:g} and high is {self.high:g}. Give a low below the high")
        if (self.driver == SUPPLY_PROBE) == bool(self.address):
            raise ValueError(
                f"has {'an' if self.address else 'no'} address. Give its port or VISA resource, or else "
                f'driver = "{SUPPLY_PROBE}" and no address for the supply\'s own probe'
            )
        return self

    def breach(self, value: float) -> str:
        """Which limit a reading is beyond, if any."""
        if self.low is not None and value < self.low:
            return f"below its limit of {self.low:g}"
        return f"above its limit of {self.high:g}" if self.high is not None and value > self.high else ""


class _Head(Section):
    format_version: int = FORMAT_VERSION
    name: str = Field("bench", description="The bench's name")
    sensor: SensorSection = SensorSection()
    trigger: TriggerSection = TriggerSection()


if TYPE_CHECKING:
    _WithRoles = _Head
else:  # Every role has a section. It holds a driver, an address and options, unless more is declared below.
    _WithRoles = create_model(
        "_WithRoles", __base__=_Head, **dict.fromkeys(SINGLE_ROLES, (Connected | None, None))
    )


class BenchDescription(_WithRoles):
    """A bench file, checked. A role that the bench lacks is None."""

    bridge: Connected | None = None
    qdc: QdcSection | None = None
    bias: BiasSection | None = None
    rotator: RotatorSection | None = None
    wheel: WheelSection | None = None
    scope: ScopeSection | None = None
    monitors: dict[str, MonitorSection] | None = None
    simulation: dict[str, Any] | None = None
    """Present if the addresses lead to emulators. Only the simulated bench reads what is in it."""

    @model_validator(mode="after")
    def _can_connect(self) -> Self:
        if self.qdc and not self.bridge:
            raise ValueError("there is a [qdc] but no [bridge]. Add the VME bridge that reaches it")
        for role, section in self.instruments.items():
            if role not in ("bridge", "qdc") and not section.address and section.driver != MANUAL:
                by_hand = f', or write driver = "{MANUAL}"' * ROLES[role].may_be_manual
                raise ValueError(f"[{role}] has no address. Give its port or VISA resource{by_hand}")
        return self

    @model_validator(mode="after")
    def _can_monitor(self) -> Self:
        # A second link to an instrument would take its replies, and could set a bias behind the guard.
        taken = {key_of(one.address): role for role, one in self.instruments.items() if role != "qdc"}
        for name, section in (self.monitors or {}).items():
            if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_-]{0,39}", name):
                raise ValueError(
                    f"no monitor can be called {name!r}. Use a short word of a to z, digits and _"
                )
            if section.driver == SUPPLY_PROBE and not self.driven("bias"):
                raise ValueError(f"[monitors.{name}] reads the supply's probe. Add a [bias] with a driver")
            if section.address and (role := taken.get(key_of(section.address))):
                raise ValueError(
                    f"[monitors.{name}] has the address of the [{role}]. Give it a link of its own"
                )
        if self.sensor.thermometer not in (None, *(self.monitors or ())):
            raise ValueError(
                f"[sensor] thermometer is {self.sensor.thermometer!r}. Give the name of a monitor"
            )
        return self

    @property
    def simulated(self) -> bool:
        return self.simulation is not None

    @property
    def instruments(self) -> dict[str, Any]:
        """The section of each instrument that the bench has, by its role."""
        return {role: section for role in SINGLE_ROLES if (section := getattr(self, role))}

    def driven(self, role: str) -> bool:
        """Whether the bench has this instrument, and the program controls it."""
        return role in self.instruments and self.instruments[role].driver != MANUAL

    def to_dict(self) -> dict[str, Any]:
        return self.model_dump(exclude_none=True)

    def to_toml(self) -> str:
        """As a person would write it: no default, and the base address as its switches show it."""
        text = tomli_w.dumps({"format_version": self.format_version} | self.model_dump(exclude_defaults=True))
        return re.sub(r"(?m)^(base_address = )(\d+)$", lambda line: f"{line[1]}0x{int(line[2]):08X}", text)


def describe_bench(tables: Mapping[str, Any], source: str = "the bench") -> BenchDescription:
    """Check the contents of a bench file."""
    version = tables.get("format_version", FORMAT_VERSION)
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise BenchError(f"{source} has the newer format {version}. Upgrade sipmlab to read it.")
    try:
        return BenchDescription.model_validate(tables)
    except ValidationError as error:
        faults = list(dict.fromkeys(map(_explain, error.errors())))
        raise BenchError(joined(f"{source}:", *faults[:MOST_FAULTS])) from None


def read_bench(path: str | Path) -> BenchDescription:
    raw = bytes_of(Path(path))
    try:
        tables = tomllib.loads(shallow(text_of(raw), str(path)))
    except ValueError as error:
        raise BenchError(
            f"{path} is not valid TOML: {error}. Put text in quotes (a Windows path in single ones), and "
            "write numbers with a decimal point and no unit." + " Save it as UTF-8." * (not raw.isascii())
        ) from None
    # The code page of a word with no Latin letter is a guess, and a sensor's name goes into every run.
    if b"\0" not in raw and re.search("(?m)^[^#\n]*[\udc80-\udcff]{3}", raw.decode(errors="surrogateescape")):
        raise BenchError(f"{path} has a name in an old code page, which could be misread. Save it as UTF-8.")
    return describe_bench(tables, str(path))


def bytes_of(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            raw = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise _not_a_bench(f"Cannot read the bench file {path}: {error.strerror}") from None
    if len(raw) > MOST_BYTES:
        raise _not_a_bench(f"{path} is too large for a bench file: over {MOST_BYTES // 1000} kB")
    return raw


def shallow(text: str, source: str) -> str:
    """The text, unless it nests so deeply that a TOML parser would run out of stack or memory."""
    bare = _TEXT_OR_COMMENT.sub("x", text)
    depths = itertools.accumulate(1 if mark in "[{" else -1 for mark in re.findall(r"[][{}]", bare))
    if max(depths, default=0) > MOST_LEVELS or re.search(rf"(\.[ \t]*[\w-]+[ \t]*){{{MOST_LEVELS}}}", bare):
        raise _not_a_bench(f"{source} nests its keys or lists more than {MOST_LEVELS} deep, as no bench does")
    return text


def text_of(raw: bytes) -> str:
    """As Windows editors save it, and as it comes when pasted from a web page or a word processor."""
    text = re.sub(r"(?m)^```\w*$", "", decode("the bench file", raw, None)).replace("\xa0", " ")
    return re.sub(r'(?m)^([^#"\'\n]*=\s*)[“„]([^"“”\n]*)[”“]', r'\1"\2"', text)


def _not_a_bench(cause: str) -> BenchError:
    text = "{cause}. Check the path; {init} writes a bench file."
    return BenchError(Message("not_a_bench_file", text, cause=cause, init=Command("init")))


def _explain(fault: Mapping[str, Any]) -> Message:
    """A form reads `section` and `key`, and puts its own words in `place`."""
    section, key, inner, *_ = (*(key for key in fault["loc"] if isinstance(key, str)), "", "", "")
    if section == "monitors" and fault["type"] == "model_type":
        text = "must hold a table for each monitor. Give each a name, as in [monitors.temperature]."
        return Message(
            "bench_value", "{place} {text}", place="[monitors]", text=text, section=section, key=""
        )
    if section == "monitors" and key:
        section, key = f"monitors.{key}", inner
    place = f"[{section}] {key}".strip() if section else ""
    code, text = (
        "bench_value",
        f"is {fault['input']!r}, but {fault['msg'].replace('Input', 'it', 1).lower()}.",
    )
    if fault["type"] == "value_error":
        text = f"{fault['ctx']['error']}."
    elif fault["type"] == "missing":
        code, text = "bench_key_missing", "is missing. Add it."
    elif fault["type"] == "extra_forbidden":
        known = list((SECTIONS.get(section, MonitorSection) if key else BenchDescription).model_fields)
        close = difflib.get_close_matches((key or section).lower(), known, 1)
        remedy = f"Did you mean {close[0]}?" if close else f"Use {', '.join(known)}."
        code, text = "bench_key_unknown", f"is unknown. {remedy}"
    elif key == "densities":
        text = 'must be a list of numbers from 0 up, with "blank" for a closed slot.'
    return Message(
        code, "{place} {text}" if place else "{text}", place=place, text=text, section=section, key=key
    )


SECTIONS: dict[str, type[Section]] = {
    name: (get_args(hint := BenchDescription.model_fields[name].annotation) or (hint,))[0]
    for name in ("sensor", "trigger", *SINGLE_ROLES)
}
