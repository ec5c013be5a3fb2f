"""Before a run that holds its overvoltage: has the bench all that this takes, and how warm is the sensor?"""

import math
import statistics
import threading
from contextlib import suppress
from dataclasses import replace

from analysis.message import joined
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
    high = (
        math.inf if port.section.high is None or not port.unit else in_celsius(port.section.high, port.unit)
    )
    coefficient = Coefficient(sensor.breakdown_per_kelvin, reference_c, high)
    if celsius is not None and not coefficient.doubt(celsius) and (not earlier or earlier.take(celsius)):
        earlier = Belief(celsius, celsius)
    elif earlier is None or coefficient.doubt(earlier.followed_c):
        doubt = coefficient.doubt(earlier.followed_c if earlier else celsius or 0.0)
        raise cannot_hold(f"a temperature that it can believe, and by the monitor {port.name} {doubt}")
    belief = instruments.temperature = replace(earlier)
    threading.Thread(
        target=_keep_up, args=(belief, port, instruments), name="thermometer", daemon=True
    ).start()
    return replace(plan, reference_c=reference_c), Compensation(port.name, coefficient, belief)


def _keep_up(belief: Belief, port: MonitorPort, instruments: Instruments) -> None:
    """Read the thermometer whenever no run does, so that a slow change between two runs is not taken for a jump."""
    while not port.closed.wait(port.section.every_s) and instruments.temperature is belief:
        if port.idle_s > 2 * port.section.every_s:
            with suppress(Exception):  # The next run tells of it.
                belief.take(in_celsius(port.read(), port.unit))


def belief_in(run: Tally) -> Belief | None:
    """What a run last took the temperature to be, by the bias that it set."""
    if CORRECTION not in run.monitors:
        return None
    volts = run.monitors[CORRECTION].rows[-1][1]
    celsius = run.plan["reference_c"] + volts / run.bench["sensor"]["breakdown_per_kelvin"]
    return Belief(celsius, celsius)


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
