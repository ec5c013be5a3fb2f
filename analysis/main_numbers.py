"""The main numbers of any result: those of a batch's row, of the window's headlines, and of a trend."""

from typing import Any, NamedTuple

from analysis.message import Message
from analysis.method import Refusal
from analysis.quantity import Quantity
from analysis.result import Result

_NOTHING = Message("nothing_measured", "Nothing could be measured.")


class MainNumbers(NamedTuple):
    values: dict[str, Quantity]
    """By their names in the result's JSON."""
    curve: str
    """A staircase's name, where there are several."""
    method: str
    chi2_ndf: float | None
    refused: str
    """Why there are no values."""


def main_numbers(result: Result) -> list[MainNumbers]:
    """One set for a scan or an I-V curve, and one for each curve of a staircase file."""
    document: dict[str, Any] = result.to_json()
    parts, found = document.get("curves") or [document.get("recommended", document)], []
    holders = getattr(result, "curves", ()) or [getattr(result, "recommended", result)]
    for part, holder in zip(parts, holders, strict=True):
        entries = {name: entry for name, entry in part.items() if isinstance(entry, dict)}
        values = {name: Quantity(**entry) for name, entry in entries.items() if "value" in entry}
        refusals = (one.message for one in (holder, *vars(holder).values()) if isinstance(one, Refusal))
        curve, refused = part["name"] if parts[1:] else "", "" if values else next(refusals, _NOTHING)
        found.append(MainNumbers(values, curve, part.get("method", ""), part.get("chi2_ndf"), refused))
    return found


def headline_numbers(result: Result) -> dict[str, Quantity]:
    """Of a result that has one set of them. With a single point, its light is among them."""
    first, *more = main_numbers(result)
    points = list(getattr(result, "points", ()))
    photons = getattr(points[0], "mean_photons", None) if len(points) == 1 else None
    return ({} if more else first.values) | ({"mean_photons": photons} if photons else {})
