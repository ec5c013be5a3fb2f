from hypothesis import HealthCheck, Phase, settings
from hypothesis.stateful import run_state_machine_as_test

from tests.daq.hardware.fault_sequences import FaultyBench


def test_no_sequence_of_faults_harms_the_sensor_or_the_data():
    """`benchmarks.faults` runs a thousand."""
    few = settings(
        max_examples=10, stateful_step_count=10, phases=[Phase.generate], suppress_health_check=HealthCheck
    )
    run_state_machine_as_test(FaultyBench, settings=few)
    assert FaultyBench.judged["shots"] > 0
