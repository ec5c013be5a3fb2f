"""The commented bench file that `sipmlab init` writes."""

from pathlib import Path

from daq.errors import FileError
from drivers.table import known_drivers

TEMPLATE = """\
# A sipmlab bench. Delete each section whose instrument you lack, then run: sipmlab check --bench FILE
format_version = 1
name = "SiPM bench"

[sensor]
id = ""
# cells = 100             # Lets the fit undo saturation.
# amplifier_gain = 50     # Gives the gain in electrons.

[trigger]
rate_hz = 500
gate_ns = 200
timeout_s = 30            # A run ends after this long without a gate.

[bridge]
# One of: {bridge}
driver = "v1718"
address = "0"             # Link number, USB product id, host name or serial number.

[qdc]
# One of: {qdc}
driver = "v792"
base_address = 0xEE000000 # The four rotary switches, then 0000.
channels = [0]
# options = {{ iped = 180 }}

[bias]
# One of: {bias}, manual
driver = "keithley2400"
address = "GPIB0::24::INSTR"
# Take the next two from your sensor's data sheet. Both carry the sign of the bias.
# volts = 54.5
# limit_volts = 58.0      # Never passed, by any plan, script or window.
limit_amps = 100e-6       # More current stops the run and the bias.
ramp_volts_per_s = 5
settle_s = 0.5
# options = {{ terminals = "front", four_wire = false }}  # Of a SourceMeter: the sensor's jacks, and its sense leads.

[rotator]
# One of: {rotator}, manual
driver = "ell14"
address = "COM3"          # On Linux, such as "/dev/ttyUSB0".
optic = "polarizer"       # Or "half-wave-plate", or "nd-disc" with clear_deg, density_per_deg and span_deg.
# extinction_deg = 90     # The darkest angle. Without it, each scan first finds it.

[wheel]
# One of: {wheel}, manual
driver = "fw102c"
address = "COM4"
# A blank slot makes the dark run. Without one, you are asked to block the light.
densities = [0, 0.3, 0.6, 1.0, 2.0, "blank"]

# [scope]
# One of: {scope}
# driver = "keysight"
# address = "TCPIP::my-scope::INSTR"
# channel = 1
# polarity = "negative"
# range_volts = 0.4       # The height of the largest pulse.
# sync_channel = 2        # The laser's sync, and its trigger level.
# sync_volts = 0.5
# gate_start_ns = -20     # With no [qdc], the scope integrates gate_ns from here.
"""


def init_bench(path: str | Path = "bench.toml") -> Path:
    """Write a commented bench file to fill in. An existing file is never overwritten."""
    roles = ("bridge", "qdc", "bias", "rotator", "wheel", "scope")
    text = TEMPLATE.format(**{role: ", ".join(known_drivers(role)) for role in roles})
    try:
        with Path(path).open("x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        raise FileError(f"Cannot write {path}: {error.strerror}. Choose another name.") from None
    return Path(path)
