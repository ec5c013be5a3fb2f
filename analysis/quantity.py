"""A measured number with its error."""

import math
from dataclasses import dataclass


@dataclass(frozen=True, repr=False)
class Quantity:
    """A measured value and its standard error. It prints rounded to two digits of the error.

    Attributes
    ----------
    value
        In the unit that its holder names.
    error
        One standard deviation, in the same unit, or None.
    note
        Why there is no error, or what else a reader should know of the value.

    Examples
    --------
    >>> gain = sipmlab.Quantity(75.4123, 0.031)
    >>> gain, gain.scaled(2), float(gain)
    (75.412 ± 0.031, 150.825 ± 0.062, 75.4123)
    """

    value: float
    error: float | None
    note: str = ""

    def __post_init__(self) -> None:
        object.__setattr__(self, "value", float(self.value))
        if self.error is not None and not math.isfinite(self.error):
            object.__setattr__(self, "error", None)
            object.__setattr__(self, "note", self.note or "the data do not bound its error")
        elif self.error is not None:
            object.__setattr__(self, "error", abs(float(self.error)))

    def __float__(self) -> float:
        return self.value

    def scaled(self, factor: float) -> "Quantity":
        """The value and its error, times an exact factor."""
        return Quantity(self.value * factor, None if self.error is None else self.error * factor, self.note)

    def to_json(self) -> dict[str, object]:
        if not math.isfinite(self.value):
            return {"refused": self.note or "it has no finite value", "code": "not_finite"}
        return {"value": self.value, "error": self.error} | ({"note": self.note} if self.note else {})

    def __format__(self, spec: str) -> str:
        """With a precision or a type, as in `.2f`, value and error both take it."""
        if "." not in spec and not spec.endswith(tuple("eEfFgG%")):
            return format(repr(self), spec)
        return " ± ".join(format(number, spec) for number in (self.value, self.error) if number is not None)

    def __repr__(self) -> str:
        """Rounded to two digits of the error."""
        note = f" ({self.note})" if self.note else ""
        if not self.error or not math.isfinite(self.value):
            return f"{self.value:.6g}{note}"
        last_digit = int(f"{self.error:.1e}".partition("e")[2]) - 1
        size = math.floor(math.log10(max(abs(self.value), self.error)))
        power = size if size >= 6 or size < -4 else 0
        decimals = max(power - last_digit, 0)
        value, error = (round(number, -last_digit) / 10.0**power + 0.0 for number in (self.value, self.error))
        pair = f"{value:.{decimals}f} ± {error:.{decimals}f}"
        return (f"({pair})e{power}" if power else pair) + note
