"""Warnings about what the fit was told, or had to assume."""

import math

from analysis.full_fit.parameters import NAMES, Array, P
from analysis.full_fit.scoring import Minimum, inverse
from analysis.full_fit.search import Scan
from analysis.full_fit.uncertainty import shift_by_wrong_cells, step_if_freed, uncertain
from analysis.message import Message

BLIND_TO_MODES = 0.05
"""With a larger error on 1/μ, the data cannot rule out thermal light."""
SMALL_SENSOR = 100
"""Cells."""


def light_warnings(scan: Scan, minimum: Minimum, excess: float) -> list[Message]:
    if not scan.lit or minimum.free[P.inverse_modes] or minimum.values[P.inverse_modes]:
        return []
    shift, error = step_if_freed(minimum, P.inverse_modes, excess)
    bunching = shift[P.inverse_modes]
    if bunching > 5 * error:
        text = (
            "The light varies more than coherent light does: it is thermal, or the source is unstable. The "
            "crosstalk then comes out too high."
        )
        return [Message("not_coherent", text)]
    if scan.options.light is None and "modes" not in scan.options.fixed and error > BLIND_TO_MODES:
        modes = 1 / (max(bunching, 0) + 2 * error)
        what = "thermal light of more than {modes:.0f} modes" if modes >= 1.5 else "thermal light"
        text = "The light is taken as coherent, but these data cannot rule out " + what
        return [Message("light_unsure", text + ". Say which it is with {light=}.", modes=modes)]
    return []


def cells_warnings(minimum: Minimum, covariance: Array, excess: float) -> list[Message]:
    """Whether the data deny the given number of cells, or what it costs that nothing fixes it."""
    chosen = uncertain(minimum)
    if (wrong := shift_by_wrong_cells(minimum, excess)) is not None:
        text = (
            "The spectra saturate {how} than the given number of cells does, so the errors are widened. "
            "Check {cells=}, and that the light covers the whole sensor."
        )
        return [Message("wrong_cells", text, how="more" if wrong[P.inverse_cells] > 0 else "less")]
    if not chosen[P.inverse_cells] or not chosen[P.crosstalk]:
        return []
    column = inverse(minimum.at.information, chosen)[P.inverse_cells]
    step, error = (
        1 / SMALL_SENSOR - minimum.values[P.inverse_cells],
        math.sqrt(column[P.inverse_cells] * excess),
    )
    shift = column[P.crosstalk] / column[P.inverse_cells] * step
    if step > 2 * error or shift < math.sqrt(covariance[P.crosstalk, P.crosstalk]):
        return []
    text = (
        "These data do not fix the number of cells. With only {fewest}, the crosstalk would be higher by "
        "{shift:.2g}. Give the number of cells with {cells=}."
    )
    return [Message("cells_unknown", text, fewest=SMALL_SENSOR, shift=shift)]


def limit_warnings(scan: Scan, minimum: Minimum) -> list[Message]:
    limits, warnings = minimum.problem.constraints, []
    for name, entry in NAMES.items():
        value = minimum.values[entry.place]
        at_top, at_bottom = value >= limits.upper[entry.place], value <= limits.lower[entry.place]
        pressed = (at_top or at_bottom) and name in scan.options.bounds and value != 0
        if limits.open[entry.place] and (
            pressed or (at_top and name in ("crosstalk", "afterpulse", "modes"))
        ):
            text = "The fit has run into the limit of {parameter}, at {value:g}."
            warnings.append(Message("at_limit", text, parameter=name, value=entry.outward(value)))
    return warnings
