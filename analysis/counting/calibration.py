"""What a scan has taught of a sensor, as plain data that can be saved."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, get_args

import numpy as np

from analysis.errors import AnalysisError
from analysis.figure import Figure
from analysis.full_fit.parameters import NAMES, Array, P, limits_of, neutral_values
from analysis.message import Command, Message, Option, joined, message_of
from analysis.method import Refusal
from analysis.options import CrosstalkLaw, FitOptions
from analysis.quantity import Quantity
from analysis.result import Result, Table

if TYPE_CHECKING:
    from analysis.scan import ScanResult

FORMAT = "sipmlab calibration"
FORMAT_VERSION = 1
SENSOR = tuple(place for place in P if place not in (P.inverse_modes, P.dark_shift, P.trigger_efficiency))
"""The full fit's parameters that belong to the sensor, and not to the light, the dark run or the trigger."""
REQUIRED = "pedestal", "noise_variance", "gain", "crosstalk", "dark_counts"
"""A file may lack the other terms, so that the model can grow."""
SHOWN = "pedestal", "noise", "gain", "crosstalk", "dark_counts", "afterpulse", "cells"


@dataclass(frozen=True, repr=False)
class Calibration(Result):
    """What a scan has taught of one sensor, at one bias, temperature, gate and amplification.

    Attributes
    ----------
    parameters
        The full fit's, with variances and inverses. Charges are in `unit`.
    covariance
        In the order of `parameters`.
    crosstalk_law
        The law under which they were fitted.
    unit
        Of the charges.
    bias_volts, gate_ns
        The bias in V and the gate's length in ns, if known.
    warnings
        Those of the scan.
    sensor_id, channel
        The sensor's name, and its QDC input.
    simulated
        Whether the scan was simulated.

    Examples
    --------
    >>> calibration = sipmlab.calibrate("scan.h5")
    >>> calibration.parameters["gain"], calibration.unit
    (75..., 'ch')
    """

    parameters: dict[str, float]
    covariance: tuple[tuple[float, ...], ...]
    crosstalk_law: CrosstalkLaw = "branching"
    unit: str = "ch"
    bias_volts: float | None = None
    gate_ns: float | None = None
    warnings: tuple[str, ...] = ()
    sensor_id: str = ""
    channel: int | None = None
    simulated: bool = False

    @classmethod
    def from_scan(cls, result: "ScanResult") -> "Calibration":
        fit = result.full_fit
        if isinstance(fit, Refusal):
            raise AnalysisError(joined("A calibration needs the full fit of the scan.", fit.message))
        if not fit.has_pedestal or not fit.spectra:
            raise AnalysisError(
                "A calibration needs lit spectra with a pedestal. Trigger on the light source."
            )
        if fit.dark_counts is None:
            text = (
                "A calibration must tell dark counts from light. Add a dark run with {dark=}, or give the "
                "dark counts in {fixed=}."
            )
            raise AnalysisError(Message("no_dark", text))
        names = [place.name for place in SENSOR]
        picks = np.equal.outer(names, np.array(fit.parameter_names, str)).astype(float)
        covariance = picks @ fit.covariance @ picks.T
        spectrum = fit.spectra[0].spectrum
        return cls(
            {name: fit.parameters[name] for name in names},
            tuple(map(tuple, ((covariance + covariance.T) / 2).tolist())),
            fit.crosstalk_law,
            spectrum.unit,
            spectrum.bias_volts,
            spectrum.gate_ns,
            result.messages,
        )

    @classmethod
    def from_json(cls, document: object, name: str = "The calibration") -> "Calibration":
        """The inverse of `to_json`. `name`, such as a file's, starts the message of an error."""
        if not isinstance(document, Mapping) or document.get("format") != FORMAT:
            text = "{name} is not a sipmlab calibration. {calibrate} makes one."
            raise AnalysisError(Message("not_a_calibration", text, name=name, calibrate=Command("calibrate")))
        version = document.get("format_version")
        if isinstance(version, int) and version > FORMAT_VERSION:
            raise AnalysisError(
                f"{name} has format {version}, and this sipmlab reads up to {FORMAT_VERSION}. Update sipmlab."
            )
        terms = document.get("parameters")
        if isinstance(terms, Mapping) and (new := set(terms) - {place.name for place in SENSOR}):
            raise AnalysisError(
                f"{name} has the term {min(new)!r:.40}, which is unknown here. Update sipmlab."
            )
        try:
            return _parsed(document)
        except (KeyError, TypeError, ValueError, OverflowError) as fault:
            cause = f"it has no {fault}" if isinstance(fault, KeyError) else fault
            raise AnalysisError(f"{name} is damaged: {cause}. Save it again from its scan.") from None

    def to_json(self) -> dict[str, object]:
        about = "sensor_id", "channel", "simulated", "unit", "bias_volts", "gate_ns", "crosstalk_law"
        fit = {"covariance_order": list(self.parameters), "covariance": self.covariance}
        document = self._document(*about, "parameters", **fit)
        return {"format": FORMAT, "format_version": FORMAT_VERSION, **document}

    def limits(self) -> tuple[Array, Array]:
        """The physical range of each of `parameters`."""
        lower, upper = limits_of(
            FitOptions(crosstalk_law=self.crosstalk_law, bounds={"cells": (0, math.inf)})
        )
        places = [P[name] for name in self.parameters]
        return lower[places], upper[places]

    def tables(self) -> tuple[Table, ...]:
        errors = dict(zip(self.parameters, np.sqrt(np.diag(self.covariance)), strict=True))
        rows = []
        for name in SHOWN:
            entry = NAMES[name]
            inner, error = self.parameters[entry.place.name], errors[entry.place.name]
            value = entry.outward(inner)
            if math.isfinite(value) and (value or name != "afterpulse"):
                rows.append((name.replace("_", " "), Quantity(value, entry.outward(inner + error) - value)))
        settings = {
            "sensor {}": self.sensor_id or None,
            "channel {}": self.channel,
            "{:g} V": self.bias_volts,
            "a gate of {:g} ns": self.gate_ns,
        }
        known = ", ".join(text.format(value) for text, value in settings.items() if value is not None)
        title = f"{'SIMULATED calibration' if self.simulated else 'Calibration'}, with charges in {self.unit}"
        return (Table(title, ("quantity", "value"), tuple(rows), (f"For {known}.",) if known else ()),)

    def figures(self) -> dict[str, Figure]:
        return {}


def _stored_warnings(document: Mapping[str, Any]) -> tuple[Message, ...]:
    """Their words stay as they were saved. An older file has no codes."""
    texts, details = list(map(str, document["warnings"])), document.get("warning_details")
    if not details or len(details) != len(texts):
        return tuple(map(message_of, texts))
    return tuple(
        Message(
            str(one["code"]),
            text.replace("{", "{{").replace("}", "}}"),
            **dict(one["facts"]) | {f"option {name}": Option(str(name)) for name in one["options"]},
        )
        for text, one in zip(texts, details, strict=True)
    )


def _parsed(document: Mapping[str, Any]) -> Calibration:
    if document["format_version"] != FORMAT_VERSION:
        raise ValueError("its format version is unknown")
    if document["crosstalk_law"] not in get_args(CrosstalkLaw):
        raise ValueError("its crosstalk law is unknown")
    order = list(document["covariance_order"])
    if len(set(order)) < len(order) or not set(REQUIRED) <= set(order) <= {place.name for place in SENSOR}:
        raise ValueError("its list of parameters is wrong")
    parameters = {name: float(document["parameters"][name]) for name in order}
    covariance = np.array(document["covariance"], float)
    if covariance.shape != (len(order),) * 2 or not np.isfinite(covariance).all():
        raise ValueError("its covariance is incomplete")
    sizes = np.sqrt(np.abs(covariance.diagonal())) + 1e-150
    correlations = covariance / sizes / sizes[:, None]
    if not np.allclose(correlations, correlations.T) or np.linalg.eigvalsh(correlations)[0] < -1e-4:
        raise ValueError("its covariance is not one")
    parameters |= {p.name: float(neutral_values(0)[p]) for p in SENSOR if p.name not in parameters}
    covariance = np.pad(covariance, (0, len(parameters) - len(order)))
    bias_volts, gate_ns, channel = (
        None if document[key] is None else float(document[key])
        for key in ("bias_volts", "gate_ns", "channel")
    )
    if not all(math.isfinite(number or 0) for number in (bias_volts, gate_ns)):
        raise ValueError("its bias or gate is no number")
    calibration = Calibration(
        parameters,
        tuple(map(tuple, covariance.tolist())),
        document["crosstalk_law"],
        str(document["unit"]),
        bias_volts,
        gate_ns,
        _stored_warnings(document),
        str(document["sensor_id"]),
        None if channel is None else int(channel),
        bool(document["simulated"]),
    )
    for (name, value), low, high in zip(parameters.items(), *calibration.limits(), strict=True):
        if not (math.isfinite(value) and low <= value <= high) or (
            name in ("gain", "noise_variance") and not value
        ):
            raise ValueError(f"{name} is {value:g}")
    return calibration
