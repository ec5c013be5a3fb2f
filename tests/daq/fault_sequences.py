"""Random sequences of faults and commands on a whole bench, judged by the emulators' own records."""

import math
import shutil
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import get_args

from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule

from daq.bias_guard import MAY_BE_LIVE
from daq.errors import ERRORS, SafetyError
from daq.events import RunResumed, Shots
from daq.plans import AttenuationScan, BiasScan
from daq.run import open_run
from simulators.server import Fault
from tests.benches import QUICK, assert_within_limits, connect, emulate, is_off, wait_for

LINKS = ("bridge", "bias", "rotator", "wheel")
LIMITS = {"limit_volts": 71.0, "ramp_volts_per_s": 2000.0, "settle_s": 0.0}
CORRUPTIONS = ("type", "geo", "channel", "drop", "repeat", "header", "end", "counter")
CHANNELS = tuple(range(32))
"""The pedestals' noise on the other inputs makes each shot unique."""
PLANS = (
    AttenuationScan(points=3, shots=1500, channels=CHANNELS),
    AttenuationScan(points=1, shots=300, channels=CHANNELS, bias_volts=71.0),
    BiasScan(points=2, shots=700, channels=CHANNELS),
)


class FaultyBench(RuleBasedStateMachine):
    judged = {"sequences": 0, "runs": 0, "shots": 0, "unreachable": 0}  # noqa: RUF012

    @initialize(
        supply=st.sampled_from(["keithley2400", "keithley2450", "keithley6487", "c11204", "a7585"]),
        live_volts=st.none() | st.floats(25, 71),
        free_running=st.booleans(),
        seed=st.integers(0, 2**31),
        plan=st.integers(0, len(PLANS) - 1),
        head_start=st.sampled_from([1, 800, 0]),
    )
    def open(self, supply, live_volts, free_running, seed, plan, head_start):
        self.folder = Path(tempfile.mkdtemp())
        self.emulated = emulate(
            bias=supply,
            seed=seed,
            realtime=free_running,
            rate_hz=5000,
            wheel=None if free_running else "fw102c",
        )
        self.emulators, self.board = self.emulated.emulators, self.emulated.emulators["qdc"]
        self.board.record, self.board.counter_after_reset = True, 2**24 - 1000
        if live_volts:
            self.emulators["bias"].leave_on(live_volts)
        self.since = len(self.emulators["bias"].history) - 1
        self.rest_volts = 0.0 if supply.startswith("keithley") else 20.0
        self.trips = trips_of(self.emulators["bias"])
        changes = {role: QUICK for role in LINKS if role in self.emulators}
        self.bench = connect(self.emulated, changes | {"bias": QUICK | LIMITS})
        self.acquisition, self.runs, self.first_opening = None, [], math.inf
        self.start(plan)
        # So that most faults meet a run that is taking shots.
        wait_for(lambda: not self.acquisition or self.acquisition.done or len(self.board.given) >= head_start)

    @rule(plan=st.integers(0, len(PLANS) - 1))
    def start(self, plan):
        with suppress(*ERRORS):
            self.acquisition = self.bench.start(PLANS[plan], path := self.folder / f"{len(self.runs)}.h5")
            self.runs.append(path)

    @rule()
    def resume(self):
        with suppress(*ERRORS):
            for last in self.runs[-1:]:
                self.acquisition = self.bench.start_resume(last, force=True)

    @rule(seconds=st.sampled_from([0.01, 0.05, 0.3]))
    def wait(self, seconds):
        time.sleep(seconds)

    @rule(
        role=st.sampled_from(LINKS), faults=st.lists(st.sampled_from(get_args(Fault)), min_size=1, max_size=4)
    )
    def spoil_a_link(self, role, faults):
        if role in self.emulators:
            self.emulators[role].faults.extend(faults)
        time.sleep(0.03)

    @rule(role=st.sampled_from(LINKS))
    def pull_or_plug_a_cable(self, role):
        if role in self.emulators:
            self.emulators[role].silent ^= True
        time.sleep(0.03)

    @rule(kinds=st.lists(st.sampled_from(CORRUPTIONS), min_size=1, max_size=5), stalls=st.integers(0, 3))
    def corrupt_words_and_stall_the_rotator(self, kinds, stalls):
        self.board.corruptions.extend(kinds)
        self.emulators["rotator"].stalls = stalls

    @rule()
    def open_or_close_the_box(self):
        self.first_opening = min(self.first_opening, len(self.board.given))
        self.emulated.world.change(box_open=not self.emulated.world.box_open)

    @rule(volts=st.floats() | st.floats(0, 71) | st.just(700.0))
    def set_the_bias(self, volts):
        with suppress(*ERRORS):
            self.bench.set_bias(volts)

    @rule(command=st.sampled_from(["pause", "resume", "skip", "stop", "retake", "bias_off"]))
    def steer(self, command):
        if command == "bias_off":
            with suppress(*ERRORS):
                self.bench.bias_off()
        elif self.acquisition:
            getattr(self.acquisition, command)(*(["dark"] if command == "retake" else []))

    def teardown(self):
        if not hasattr(self, "bench"):
            return
        with self.emulated:
            if self.acquisition:
                self.acquisition.resume()
                deadline = time.monotonic() + 2.0
                while not self.acquisition.done and time.monotonic() < deadline:
                    time.sleep(0.01)
            self.close_and_judge_the_bias()
        assert not self.acquisition or isinstance(self.acquisition.error, (*ERRORS, type(None)))
        self.judge_the_shots()
        shutil.rmtree(self.folder)
        self.judged["sequences"] += 1

    def close_and_judge_the_bias(self):
        supply = self.emulators["bias"]
        reachable = not supply.silent and len(supply.faults) < 12
        try:
            self.bench.close()
        except SafetyError as error:
            assert MAY_BE_LIVE in str(error)
            assert not reachable
            self.judged["unreachable"] += 1
        else:
            untouched = all(
                abs(v - supply.history[self.since][2]) < 0.01 for *_, v in supply.history[self.since :]
            )
            assert is_off(supply) or (untouched and not self.runs)
        assert_within_limits(supply, LIMITS, self.since, self.rest_volts, self.trips)

    def judge_the_shots(self):
        given = self.board.given
        places = {one.values.tobytes(): place for place, one in enumerate(given)}
        assert len(places) == len(given)
        for run in map(open_run, self.runs):
            stored, resumed = {index: [] for index in run.all_points}, False
            for event in run.events():
                resumed |= isinstance(event, RunResumed)
                if isinstance(event, Shots):
                    stored[event.index] += [places[row.tobytes()] for row in event.values]
            assert not run.damage
            for index, entry in run.all_points.items():
                found = stored[index]
                assert found == sorted(set(found)), "out of order, or twice"
                assert all(belongs(given[place], entry.point) for place in found)
                # An opened box pulls the bias down, which shows only at the supply's next reading.
                biases = {given[place].bias_volts for place in found if place < self.first_opening}
                assert all(abs(volts - entry.point.bias_volts) < 0.01 for volts in biases)
                assert len(found) == entry.shots
                assert entry.status != "done" or entry.shots == entry.point.count
                if found and not resumed:
                    # Whatever the QDC gave in between, and is not stored, has been counted.
                    assert found[-1] + 1 - found[0] - len(found) <= entry.missed + entry.discarded
                self.judged["shots"] += len(found)
            self.judged["runs"] += 1


def trips_of(supply):
    """A set that gathers the times at which a module's own over-current trip cuts its output."""
    times, drive = set(), supply.drive

    def noting(on, *rest, **named):
        held_down = drive(on, *rest, **named)
        if not on and getattr(supply, "tripped", False):
            times.add(supply.history[-1][0])
        return held_down

    supply.drive = noting
    return times


def belongs(given, point):
    dark = given.blocked or given.slot == 6
    at_angle = point.angle_deg is None or abs((given.angle_deg - point.angle_deg + 180) % 360 - 180) < 0.1
    return not given.corrupt and dark == point.dark and at_angle
