"""The time of a ramp on each supply's serial line, beside the time that the bench file asks for."""

import time

from tests.benches import assert_within_limits, connect, emulate

VOLTS = 69.45
LIMITS = {"limit_volts": 71.0, "ramp_volts_per_s": 5.0}
SUPPLIES = {"keithley2400": 0.0, "keithley6487": 0.0, "c11204": 20.0, "a7585": 20.0}
"""And the lowest level of each."""


def main() -> None:
    for model, rest_volts in SUPPLIES.items():
        with emulate(bias=model, realtime=True, timed=True) as emulated:
            supply = emulated.emulators["bias"]
            with connect(emulated, {"bias": LIMITS}) as bench:
                bench.bias_off()
                since, began = len(supply.history) - 1, time.monotonic()
                bench.set_bias(VOLTS)
                up = time.monotonic()
                bench.bias_off()
                down_s = time.monotonic() - up
            assert_within_limits(supply, LIMITS, since, rest_volts)
        asked_s = (VOLTS - rest_volts) / LIMITS["ramp_volts_per_s"]
        print(
            f"{model} at {supply.baud_rate} baud: up {up - began:.1f} s with its set-up, down {down_s:.1f} s, "
            f"for a ramp of {asked_s:.1f} s"
        )


if __name__ == "__main__":
    main()
