"""Whether the data bear out what the user has said of the light and the sensor."""

from dataclasses import replace

from analysis.full_fit import FullFit
from analysis.inspection.finding import ALARM_SIGMAS, Finding, significance
from analysis.judgement.light import MOST_MODES
from analysis.message import Message
from analysis.method import Refusal
from analysis.options import FitOptions

CHECKED = ("gain", "crosstalk", "dark_counts", "modes")


def loosened(options: FitOptions, fit: FullFit | Refusal) -> FitOptions | None:
    """The options without the claims that are in doubt. None if there are none."""
    fixed = {name: value for name, value in options.fixed.items() if name not in CHECKED}
    doubted = options.light == "coherent" and (not fit or fit.warnings)
    if len(fixed) == len(options.fixed) and not doubted:
        return None
    light = None if doubted else "thermal" if "modes" in options.fixed else options.light
    return replace(options, fixed=fixed, light=light, profile=())


def contradictions(options: FitOptions, fit: FullFit | Refusal, loose: FullFit | Refusal) -> list[Finding]:
    """From a second fit under the `loosened` options. The doubts reach as far as its values."""
    if not loose:
        return []
    told, found = fit.quantities() if fit else {}, loose.quantities()
    doubts = {name: abs(told[name].value - found[name].value) for name in told.keys() & found.keys()}
    findings = []
    if options.light == "coherent" and significance(loose.modes) > ALARM_SIGMAS / 2:
        template = (
            "The light is given as coherent, but it looks thermal, with {modes} modes. The crosstalk is then "
            "{crosstalk}. Give {light=thermal}, or let the analysis decide."
        )
        text = Message("not_coherent", template, modes=loose.modes, crosstalk=loose.crosstalk)
        findings.append(Finding(text, doubts=doubts))
    for name in CHECKED:
        value, free = options.fixed.get(name), found.get(name)
        if value is not None and free and free.error and abs(free.value - value) > ALARM_SIGMAS * free.error:
            template = (
                "{parameter} is fixed at {value:g}, but the data give {found}. Check the value in {fixed=}, "
                "or set it free."
            )
            text = Message("wrong_fixed_value", template, parameter=name, value=value, found=free)
            findings.append(Finding(text, doubts=doubts))
    return findings


def not_thermal(options: FitOptions, fit: FullFit | Refusal) -> list[Finding]:
    """That does no harm, since coherent light is the limit of many modes."""
    if options.light != "thermal" or "modes" in options.fixed or not fit or not fit.has_pedestal:
        return []
    if fit.modes and fit.modes.value < MOST_MODES:
        return []
    text = "The light is given as thermal, but it varies no more than coherent light does."
    return [Finding(Message("not_thermal", text))]
