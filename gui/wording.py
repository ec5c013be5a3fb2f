"""Numbers and names as the operator reads them."""

from analysis.message import Command, Option, as_typed, worded
from analysis.quantity import Quantity

LABELS = {
    "id": "Name",
    "sensor_id": "Sensor",
    "bias_volts": "Bias",
    "volts": "Working bias",
    "limit_volts": "Voltage limit",
    "limit_amps": "Current limit",
    "ramp_volts_per_s": "Ramp",
    "settle_s": "Settling time",
    "auto": "Find the range of light first",
    "keep_bias": "Leave the bias on",
    "use_scope": "Use the scope as the QDC",
    "dark": "Take it in the dark",
    "driver": "Model",
    "hold_overvoltage": "Hold the overvoltage",
    "reference_c": "Reference temperature",
    "breakdown_per_kelvin": "Breakdown slope",
    "repeat": "Runs",
    "fall_ns": "Fall time",
    "crosstalk_error": "Crosstalk goal",
    "gain_error": "Gain goal",
    "density_per_deg": "Density slope",
    "sync_volts": "Sync level",
    "picocoulombs_per_channel": "Bin width",
    "low": "Low limit",
    "high": "High limit",
    "on_limit": "Beyond a limit",
    "drift_kelvin_per_hour": "Drift",
    "qdc": "QDC",
    "bridge": "VME bridge",
    "bias": "Bias supply",
    "wheel": "Filter wheel",
    "scope": "Oscilloscope",
}
UNITS = {
    "volts_per_s": "V/s",
    "density_per_deg": "1/°",
    "picocoulombs_per_channel": "pC",
    "volts": "V",
    "amps": "A",
    "mv": "mV",
    "deg": "°",
    "ns": "ns",
    "hz": "Hz",
    "s": "s",
    "c": "°C",
    "breakdown_per_kelvin": "V/K",
    "kelvin_per_hour": "K/h",
}
BUTTONS = {
    "resume": "Resume the run",
    "bias-off": "Bias off",
    "check": "Check again",
    "init": "New…",
    "analyze": "Open…",
}
"""The button that does what a command does."""
PLACES = {
    "dark": "the choice of the dark run",
    "force": "“Resume anyway”",
    "fixed": "“Fixed parameters”",
    "leave_out": "“Points in the fit”",
}
"""Options that are set elsewhere than in a form's field of their own name."""
WITHOUT_CONTROL = {
    "bounds",
    "calibration",
    "efficiency",
    "electrons_per_unit",
    "executor",
    "figure",
    "fit_range",
    "limits",
    "profile",
    "staircase",
    "table",
    "workers",
}


def as_control(option: Option) -> str:
    words = option.name.replace("_", " ").replace("-", " ")
    if isinstance(option, Command):
        return f"“{BUTTONS[option.name]}”" if option.name in BUTTONS else f"the command “{words}”"
    if option.name in PLACES:
        return PLACES[option.name]
    value = "" if option.value is None or isinstance(option.value, bool) else f": {as_typed(option.value)}"
    if option.name in WITHOUT_CONTROL:
        return f"“{words}{value}” (in a script or on the command line)"
    return f"“{title_of(option.name)}{value}”"


def in_window(said: str | BaseException) -> str:
    """A message or an error, with each option named as its control is."""
    return worded(said, as_control)


def unit_of(name: str) -> str:
    return next((unit for end, unit in UNITS.items() if f"_{name}".endswith(f"_{end}")), "")


def title_of(name: str) -> str:
    """Of a field or a role, without its unit."""
    bare = name.rpartition("_")[0] if unit_of(name) else name
    return LABELS.get(name) or bare.replace("_", " ").capitalize()


def counted(number: int) -> str:
    return f"{number:,}".replace(",", "\u202f")


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{max(round(seconds), 1)} s"
    hours, minutes = divmod(round(seconds / 60), 60)
    return f"{hours} h {minutes} min" if hours else f"{minutes} min"


def current(amps: float) -> str:
    scale, unit = next((pair for pair in ((1e-3, "mA"), (1e-6, "µA")) if abs(amps) >= pair[0]), (1e-9, "nA"))
    return f"{amps / scale:.{1 if abs(amps) < 100 * scale else 0}f} {unit}"


def measured(value: Quantity | None, unit: str = "") -> str:
    return f"{Quantity(value.value, value.error)} {unit}".strip() if value else "–"
