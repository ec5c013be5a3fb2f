"""What the lines above a table say of the measurement."""

import re

_NUMBER = r"(-?[0-9]+(?:[.,][0-9]+)?)"


def header_settings(preamble: str, channel: int | None) -> tuple[float | None, float | None]:
    """Bias in volts and gate in ns, from HERA's header or from lines such as `bias = 54.5 V`."""
    if "HERA" in preamble and (used := re.search(r"Channel in use:\W*([0-9])", preamble)):
        wanted = used[1] if channel is None else channel
        biases = re.findall(
            rf"(?s)Ch\.:\W*{wanted}\b.{{0,200}}?Bias Voltage \[V\]:[^-\w]*{_NUMBER}", preamble
        )
        gates = re.findall(rf"Gate Width\|Pre\|Hold:\W*{_NUMBER}", preamble)
    else:
        biases, gates = (
            re.findall(
                rf"(?im)\b{name}(?:\W?[(\[]{unit}[)\]]|_{unit}|(?=.{{0,16}}[0-9] ?{unit}\b))"
                rf"[ \t:=;,]+{_NUMBER}",
                preamble,
            )
            for name, unit in ((r"bias(?:[ _]voltage)?", "V"), (r"gate(?:[ _]width)?", "ns"))
        )
    bias, gate = (
        abs(float(f[0].replace(",", "."))) or None if len(set(f)) == 1 else None for f in (biases, gates)
    )
    return bias, gate
