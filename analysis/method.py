"""What one method makes of the data: numbers, or the reason why it has none."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Literal, NoReturn, ParamSpec, TypeVar

import numpy as np

from analysis.errors import NotApplicable, NoValue
from analysis.message import Message, message_of
from analysis.quantity import Quantity

METHOD_TITLES = {
    "model1": "Model I",
    "model1_corrected": "Model I corrected",
    "model2": "Model II",
    "full_fit": "Full fit",
}
_SHOWN_AS = {
    "gain": ("gain ({unit})", 1.0),
    "gain_electrons": ("gain (1e6 electrons)", 1e-6),
    "dark_rate_hz": ("dark rate (kHz)", 1e-3),
    "pedestal": ("pedestal ({unit})", 1.0),
}


def label_of(name: str, unit: str) -> str:
    """Of a quantity in tables and on axes, where `unit` is the spectrum's."""
    return _SHOWN_AS[name][0].format(unit=unit) if name in _SHOWN_AS else name.replace("_", " ")


def as_labelled(name: str, quantity: Quantity | None) -> Quantity | None:
    """In the unit of its label."""
    return quantity.scaled(_SHOWN_AS[name][1]) if quantity and name in _SHOWN_AS else quantity


class _Missing:
    """Lets a script read `result.recommended.gain` without first proving that there is no refusal."""

    def __get__(self, refusal: "Refusal | None", owner: type) -> NoReturn:
        raise NoValue(refusal.message if refusal is not None else "A refusal has no numbers.")


@dataclass(frozen=True)
class Refusal:
    """Stands in a result where a method does not apply, or a number cannot be had. It is false in an `if`.

    Asking it for a number, such as `.gain` or `.value`, raises an `AnalysisError` that gives the reason.

    Attributes
    ----------
    reason
        The cause and the remedy, in words.
    code
        Names the cause, and stays when the words change.
    message
        The reason as a `Message`, with its facts and options.

    Examples
    --------
    >>> (result,) = sipmlab.fit(sipmlab.Spectrum([3, 5, 2]))
    >>> bool(result.recommended), result.recommended.code
    (False, 'no_method')
    """

    reason: str

    @classmethod
    def of(cls, code: str, template: str, /, **facts: object) -> "Refusal":
        return cls(Message(code, template, **facts))

    def __post_init__(self) -> None:
        object.__setattr__(self, "reason", str(self.message))

    @cached_property
    def message(self) -> Message:
        return message_of(self.reason)

    @property
    def code(self) -> str:
        return self.message.code

    gain = crosstalk = dark_counts = modes = pedestal = afterpulse = _Missing()
    gain_electrons = dark_rate_hz = chi2_ndf = value = error = _Missing()

    def __bool__(self) -> Literal[False]:
        return False

    def to_json(self) -> dict[str, object]:
        return {"refused": self.reason, "code": self.code}


P = ParamSpec("P")
T = TypeVar("T")


def attempt(method: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T | Refusal:
    """The method's result, or its reason for having none."""
    try:
        with np.errstate(all="ignore"):
            return method(*args, **kwargs)
    except NotApplicable as error:
        return Refusal(message_of(error))
    except np.linalg.LinAlgError:
        return Refusal.of("undetermined", "The data do not determine its parameters.")


@dataclass(frozen=True, kw_only=True)
class MethodResult:
    """What one method finds for a sensor. A number that the method does not measure is None.

    Attributes
    ----------
    method
        "model1", "model1_corrected", "model2" or "full_fit".
    gain
        The charge of one cell, in the spectrum's unit, such as QDC channels.
    crosstalk
        The probability that an avalanche fires at least one more cell, from 0 to 1.
    dark_counts
        The mean number in one gate.
    modes
        The number of modes of thermal light.
    pedestal
        The charge with no cell fired, in the spectrum's unit.
    afterpulse
        The probability of an afterpulse for each avalanche.
    gain_electrons
        The gain in electrons, where `electrons_per_unit` is known.
    dark_rate_hz
        The dark count rate in Hz, where the gate's length is known.
    chi2_ndf
        The fit's χ² for each degree of freedom.
    warnings
        Those of this method alone. The result that holds it has all.
    why
        On the recommended result, why it is this method.

    Examples
    --------
    >>> best = sipmlab.analyze("scan.h5").recommended
    >>> best.method, best.gain
    ('full_fit', 75... ± 0...)
    """

    method: str
    gain: Quantity = None  # type: ignore[assignment]  # Every method gives one, so no script need ask.
    crosstalk: Quantity | None = None
    dark_counts: Quantity | None = None
    modes: Quantity | None = None
    pedestal: Quantity | None = None
    afterpulse: Quantity | None = None
    gain_electrons: Quantity | None = None
    dark_rate_hz: Quantity | None = None
    chi2_ndf: float | None = None
    warnings: tuple[Message, ...] = ()
    why: str = ""

    def quantities(self) -> dict[str, Quantity]:
        """The measured numbers, by their names."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: value for name, value in values.items() if isinstance(value, Quantity)}

    def to_json(self) -> dict[str, object]:
        document: dict[str, object] = {"method": self.method}
        if self.why:
            document["why"] = self.why
        document |= {name: quantity.to_json() for name, quantity in self.quantities().items()}
        if self.chi2_ndf is not None:
            document["chi2_ndf"] = float(self.chi2_ndf)
        return document
