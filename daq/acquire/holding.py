"""Before a run that holds its overvoltage: has the bench all that this takes, and how warm is the sensor?"""

import math
import statistics
import time
from contextlib import suppress
from dataclasses import replace

from analysis.message import joined, message_of
from daq.errors import ERRORS, PlanError
from daq.hardware.compensation import READINGS, Belief, Coefficient, Compensation
from daq.hardware.instruments import Instruments
from daq.hardware.monitors import MonitorPort
from daq.plans.plan import BiasedPlan, Plan, cannot_hold
from daq.runs.monitors import CORRECTION, in_celsius, thermometers
from daq.runs.tally import Tally


def with_compensation(
    plan: Plan, instruments: Instruments, earlier: Belief | None
) -> tuple[Plan, Compensation | None]:
    """The plan gets its reference temperature, so that a resumed run and a repeated one keep it.

    The run starts from an `earlier` belief if the thermometer is lost, or is not to be believed after it.
    """
    if not isinstance(plan, BiasedPlan) or not plan.hold_overvoltage:
        return plan, None
    sensor, port = instruments.description.sensor, _thermometer(instruments)
    celsius = None
    with suppress(*ERRORS):
        if not port.failure:
            celsius = statistics.median(in_celsius(port.read(), port.unit) for _ in range(READINGS))
    reference_c = sensor.reference_c if plan.reference_c is None else plan.reference_c
    if reference_c is None:
        earlier, reference_c = None, celsius and round(celsius, 3)
    if reference_c is None or (celsius is None and earlier is None):
        raise PlanError(joined(cannot_hold(f"a reading of the monitor {port.name}"), port.failure or ""))
    assert sensor.breakdown_per_kelvin
    low, high = (
        far if limit is None or not port.unit else in_celsius(limit, port.unit)
        for limit, far in ((port.section.low, -math.inf), (port.section.high, math.inf))
    )
    coefficient = Coefficient(sensor.breakdown_per_kelvin, reference_c, low, high)
    if celsius is not None and not coefficient.doubt(celsius) and (not earlier or earlier.allows(celsius)):
        earlier = Belief(celsius)
    elif earlier is None or coefficient.doubt(earlier.celsius):
        doubt = coefficient.doubt(earlier.celsius if earlier else celsius or 0.0)
        raise cannot_hold(f"a temperature that it can believe, and by the monitor {port.name} {doubt}")
    instruments.temperature = earlier
    return replace(plan, reference_c=reference_c), Compensation(port.name, coefficient, earlier)


def belief_in(run: Tally) -> Belief | None:
    """What a run last took the temperature to be, by the bias that it set."""
    if CORRECTION not in run.monitors:
        return None
    volts = run.monitors[CORRECTION].rows[-1][1]
    celsius = run.plan["reference_c"] + volts / run.bench["sensor"]["breakdown_per_kelvin"]
    codes = [one.code for one in map(message_of, run.notices) if one.code.startswith("temperature_")]
    age_s = time.time() - max(one.rows[-1][0] for one in run.monitors.values())
    return Belief(celsius, time.monotonic() - max(age_s, 0.0), codes[-1:] == ["temperature_not_followed"])


def _thermometer(instruments: Instruments) -> MonitorPort:
    sensor, ports = instruments.description.sensor, instruments.monitors
    if sensor.thermometer:
        return ports[sensor.thermometer]
    found = thermometers({}, {name: port.unit for name, port in ports.items()})
    if len(found) > 1:
        raise cannot_hold(
            f"to know the sensor's thermometer. Give {' or '.join(found)} as [sensor] thermometer"
        )
    if not found:
        failures = (port.failure for port in ports.values() if port.failure)
        raise PlanError(
            joined(cannot_hold("a monitor that reads the sensor's temperature in °C or K"), *failures)
        )
    return ports[found[0]]
