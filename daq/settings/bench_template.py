"""The commented bench file that `sipmlab init` writes."""

from pathlib import Path

from daq.errors import FileError
from drivers.table import MANUAL, ROLES, Role, known_drivers

HEAD = """\
# A sipmlab bench. Delete each section whose instrument you lack, then run: sipmlab check --bench FILE
format_version = 1
name = "SiPM bench"

[sensor]
id = ""
# cells = 100             # Lets the fit undo saturation.
# amplifier_gain = 50     # Gives the gain in electrons.
# breakdown_volts = 51.5        # With a monitor of temperature, these tell whether a drift matters,
# breakdown_per_kelvin = 0.054  # and let a run hold its overvoltage.
# reference_c = 25              # The temperature for which the biases are given.

[trigger]
rate_hz = 500
gate_ns = 200
timeout_s = 30            # A run ends after this long without a gate.

"""
OWN_KEYS = {
    "bridge": "# The address is a link number, a USB product id, a host name or a serial number.",
    "qdc": """\
base_address = 0xEE000000 # The four rotary switches, then 0000.
channels = [0]
# options = { iped = 180 }""",
    "bias": """\
# Take the next two from your sensor's data sheet. Both carry the sign of the bias.
# volts = 54.5
# limit_volts = 58.0      # Never passed, by any plan, script or window.
limit_amps = 100e-6       # More current stops the run and the bias.
ramp_volts_per_s = 5
settle_s = 0.5
# options = { terminals = "front", four_wire = false }  # Of a SourceMeter: the sensor's jacks, and its sense leads.""",
    "rotator": """\
# On Linux, the address is such as "/dev/ttyUSB0".
optic = "polarizer"       # Or "half-wave-plate", or "nd-disc" with clear_deg, density_per_deg and span_deg.
# extinction_deg = 90     # The darkest angle. Without it, each scan first finds it.""",
    "wheel": """\
# A blank slot makes the dark run. Without one, you are asked to block the light.
densities = [0, 0.3, 0.6, 1.0, 2.0, "blank"]""",
    "scope": """\
channel = 1
polarity = "negative"
range_volts = 0.4       # The height of the largest pulse.
sync_channel = 2        # The laser's sync, and its trigger level.
sync_volts = 0.5
gate_start_ns = -20     # With no [qdc], the scope integrates gate_ns from here.""",
    "monitor": """\
options = { wavelength_nm = 532 }
# There may be any number of monitors, each under a name of its own, and each may have limits:
[monitors.temperature]
driver = "scpi"         # Or "bias" with no address, for the probe of a C11204 or an A7585.
address = "TCPIP::my-meter::INSTR"
options = { query = "MEAS:TEMP?", unit = "°C" }
every_s = 2
low = 15
high = 35
on_limit = "pause"      # Or "stop", or "warn".""",
}
"""What a role's section holds beside its driver and its address."""
PAPERS_BENCH = ("bridge", "qdc", "bias", "rotator", "wheel")
"""The other roles stand in the file as comments."""


def _section(name: str, role: Role) -> str:
    lines = [
        f"[{name}s.power]" if role.many else f"[{name}]",
        f"# One of: {', '.join([*known_drivers(name), *[MANUAL] * role.may_be_manual])}",
        f'driver = "{role.example}"',
        *[f'address = "{role.address}"'] * bool(role.address),
        *OWN_KEYS.get(name, "").splitlines(),
    ]
    return "".join(f"{'# ' * (name not in PAPERS_BENCH and line[0] != '#')}{line}\n" for line in lines)


def init_bench(path: str | Path = "bench.toml") -> Path:
    """Write a commented bench file to fill in.

    Parameters
    ----------
    path
        The file to write. An existing one is never overwritten.

    Examples
    --------
    >>> sipmlab.init_bench("my-bench.toml").name
    'my-bench.toml'
    """
    text = HEAD + "\n".join(_section(name, role) for name, role in ROLES.items())
    try:
        with Path(path).open("x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        raise FileError(f"Cannot write {path}: {error.strerror}. Choose another name.") from None
    return Path(path)
