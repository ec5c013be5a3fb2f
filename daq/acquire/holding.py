"""Before a run that holds its overvoltage: has the bench all that this takes, and how warm is the sensor?"""

import math
import statistics
from dataclasses import replace

from analysis.message import joined
from daq.errors import ERRORS, PlanError
from daq.hardware.compensation import READINGS, Coefficient, Compensation
from daq.hardware.instruments import Instruments
from daq.plans.plan import BiasedPlan, Plan, cannot_hold
from daq.runs.monitors import ZERO_OF_CELSIUS, thermometers


def with_compensation(plan: Plan, instruments: Instruments) -> tuple[Plan, Compensation | None]:
    """The plan gets its reference temperature, so that a resumed run and a repeated one keep it."""
    if not isinstance(plan, BiasedPlan) or not plan.hold_overvoltage:
        return plan, None
    sensor, earlier = instruments.description.sensor, instruments.compensation
    reference_c = sensor.reference_c if plan.reference_c is None else plan.reference_c
    if earlier and reference_c not in (None, earlier.coefficient.reference_c):
        earlier = None
    # A thermometer that an earlier run did not believe gets no fresh start, and a lost one ends no night.
    if earlier and earlier.in_doubt:
        compensation = earlier
    else:
        try:
            compensation = _afresh(instruments, reference_c)
        except ERRORS:
            if earlier is None:
                raise
            compensation = earlier
    instruments.compensation = compensation
    return replace(plan, reference_c=compensation.coefficient.reference_c), compensation


def _afresh(instruments: Instruments, reference_c: float | None) -> Compensation:
    sensor = instruments.description.sensor
    port = instruments.monitors[_thermometer(instruments)]
    zero = ZERO_OF_CELSIUS[port.unit]
    first_c = [port.read() - zero for _ in range(READINGS)]
    celsius = statistics.median(first_c)
    assert sensor.breakdown_per_kelvin
    coefficient = Coefficient(
        sensor.breakdown_per_kelvin,
        round(celsius, 3) if reference_c is None else reference_c,
        math.inf if port.section.high is None else port.section.high - zero,
    )
    if doubt := coefficient.doubt(celsius):
        raise cannot_hold(
            f"a temperature that it can believe, and by the monitor {port.name} {doubt}. Check its probe"
        )
    return Compensation(port.name, coefficient, first_c)


def _thermometer(instruments: Instruments) -> str:
    sensor, ports = instruments.description.sensor, instruments.monitors
    failures = []
    for name in [sensor.thermometer] if sensor.thermometer else ports:
        try:
            ports[name].read()  # A driver says its unit once it is connected.
        except ERRORS as error:
            failures.append(error)
    found = thermometers(sensor.model_dump(exclude_none=True), {name: ports[name].unit for name in ports})
    if len(found) > 1:
        raise cannot_hold(
            f"to know the sensor's thermometer. Give {' or '.join(found)} as [sensor] thermometer"
        )
    if not found:
        raise PlanError(
            joined(cannot_hold("a monitor that reads the sensor's temperature in °C or K"), *failures)
        )
    return found[0]
