"""Random sequences of faults and commands on a whole bench, judged by the emulators' own records."""

import math
import shutil
import tempfile
import time
from collections import Counter
from contextlib import contextmanager
from functools import partial
from itertools import count
from pathlib import Path
from typing import get_args

from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule

from daq.errors import ERRORS, MAY_BE_LIVE
from daq.hardware.ramp import LARGEST_STEP_VOLTS
from daq.plans.spectra import AttenuationScan, BiasScan
from daq.runs.events import RunResumed, Shots
from daq.runs.run import open_run
from simulators.bias.a7585 import MODE, TCOEF
from simulators.server import Fault
from tests.benches import QUICK, assert_within_limits, connect, emulate, is_off, wait_for

LINKS = ("bridge", "bias", "rotator", "wheel")
LIMITS = {"limit_volts": 71.0, "ramp_volts_per_s": 2000.0, "settle_s": 0.0}
KEITHLEY = (b"", b"*IDN?", b"ERR?", b"READ?")
QUERIES = {
    "keithley2400": (*KEITHLEY, b"LEV?", b"OUTP?", b"COND?"),
    "keithley2450": (*KEITHLEY, b"LEV?", b"OUTP?", b"TRIP?"),
    "keithley6487": (*KEITHLEY, b"VOLT?", b"STAT?", b"COND?"),
    "c11204": (b"", b"HRT", b"HPO", b"HBV", b"HOF"),
    "a7585": (b"", b"CGMI", b"GET,0", b"GET,2\r", b"GET,231", b"GET,232", b"SET,2,", b"SET,0"),
}
"""Parts of messages that a supply may obey and leave unanswered. The empty one is in all."""
CORRUPTIONS = ("type", "geo", "channel", "drop", "repeat", "header", "end", "counter")
CHANNELS = tuple(range(32))
"""The pedestals' noise on the other inputs makes each shot unique."""
PLANS = (
    AttenuationScan(points=3, shots=1500, channels=CHANNELS),
    AttenuationScan(points=1, shots=300, channels=CHANNELS, bias_volts=71.0),
    BiasScan(points=2, shots=700, channels=CHANNELS),
)


METHODS = {
    "bias": ("is_on", "level", "set_level", "measure", "switch", "apply_limits"),
    "qdc": ("read", "discard"),
    "rotator": ("move_to",),
}


class Foreign(Exception):
    """What a library may raise, and sipmlab has never heard of."""


class FaultyBench(RuleBasedStateMachine):
    judged = Counter()  # noqa: RUF012

    @initialize(
        supply=st.sampled_from(["keithley2400", "keithley2450", "keithley6487", "c11204", "a7585"]),
        unanswered=st.none() | st.none() | st.integers(0, 99),
        free_running=st.booleans(),
        seed=st.integers(0, 2**31),
        plan=st.integers(0, len(PLANS) - 1),
        head_start=st.sampled_from([1, 800, 0]),
    )
    def open(self, supply, unanswered, free_running, seed, plan, head_start):
        self.folder = Path(tempfile.mkdtemp())
        self.emulated = emulate(
            temperature_c=22.0,
            bias=supply,
            seed=seed,
            realtime=free_running,
            used=True,
            rate_hz=5000,
            wheel=None if free_running else "fw102c",
        )
        self.emulators, self.board = self.emulated.emulators, self.emulated.emulators["qdc"]
        self.board.record, self.board.counter_after_reset = True, 2**24 - 1000
        self.model, self.supply, self.said, self.met = supply, self.emulators["bias"], [], set()
        self.since = len(self.supply.history) - 1
        self.rest_volts = 0.0 if supply.startswith("keithley") else 20.0
        self.jump_volts = 5e-3 + correction_volts(self.supply)
        self.trips = trips_of(self.emulators["bias"])
        changes = {role: QUICK for role in LINKS if role in self.emulators}
        self.bench = connect(self.emulated, changes | {"bias": QUICK | LIMITS})
        self.acquisition, self.runs, self.first_opening = None, [], math.inf
        if unanswered is not None and seed % 2:
            self.leave_a_query_unanswered(unanswered)
        self.start(plan)
        # So that most faults meet a run that is taking shots.
        wait_for(lambda: not self.acquisition or self.acquisition.done or len(self.board.given) >= head_start)

    @contextmanager
    def listening(self):
        try:
            yield
        except (*ERRORS, Foreign) as error:
            self.said.append(str(error))

    @rule(plan=st.integers(0, len(PLANS) - 1))
    def start(self, plan):
        with self.listening():
            self.acquisition = self.bench.start(PLANS[plan], path := self.folder / f"{len(self.runs)}.h5")
            self.runs.append(path)

    @rule()
    def resume(self):
        with self.listening():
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

    @rule(place=st.integers(0, 99))
    def leave_a_query_unanswered(self, place):
        self.met.add("unanswered")
        self.supply.unanswered = {QUERIES[self.model][place % len(QUERIES[self.model])]}
        time.sleep(0.03)

    @rule(
        place=st.sampled_from([(role, name) for role in METHODS for name in METHODS[role]]),
        times=st.sampled_from([1, 3, math.inf]),
    )
    def raise_what_is_not_ours(self, place, times):
        role, name = place
        if (driver := self.bench._instruments._open.get(role)) is None:
            return
        self.met.add("foreign")
        method, calls = getattr(driver, name), count()

        def failing(*arguments):
            if next(calls) < times:
                raise Foreign(name)
            return method(*arguments)

        setattr(driver, name, failing)
        time.sleep(0.03)

    @rule(kinds=st.lists(st.sampled_from(CORRUPTIONS), min_size=1, max_size=5), stalls=st.integers(0, 3))
    def corrupt_words_and_stall_the_rotator(self, kinds, stalls):
        self.board.corruptions.extend(kinds)
        self.emulators["rotator"].stalls = stalls

    @rule(fault=st.sampled_from(["vetoed", "block_reads_fail"]))
    def hinder_the_qdc_or_stop_that(self, fault):
        with self.emulated.world.lock:
            setattr(self.board, fault, not getattr(self.board, fault))
        time.sleep(0.03)

    @rule()
    def open_or_close_the_box(self):
        self.first_opening = min(self.first_opening, len(self.board.given))
        self.emulated.world.change(box_open=not self.emulated.world.box_open)

    @rule(volts=st.floats() | st.floats(0, 71) | st.just(700.0))
    def set_the_bias(self, volts):
        with self.listening():
            self.bench.set_bias(volts)

    @rule(command=st.sampled_from(["pause", "resume", "skip", "stop", "retake", "bias_off"]))
    def steer(self, command):
        if command == "bias_off":
            with self.listening():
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
        assert not self.acquisition or isinstance(self.acquisition.error, (*ERRORS, Foreign, type(None)))
        self.judge_the_shots()
        shutil.rmtree(self.folder)
        self.judged.update(["sequences", *self.met, *["found live"] * self.supply.history[self.since][1]])

    def close_and_judge_the_bias(self):
        """A supply obeys unless its cable is out, or commands that it will lose are still to come."""
        supply, told = self.supply, len(self.said)
        losing_commands = bool({"lose-command", "disconnect"} & set(supply.faults))
        with self.listening():
            self.bench.close()
        time.sleep(0.1 * (not is_off(supply)))  # A command that gets no reply may still be on its way.
        at_the_close = MAY_BE_LIVE in "".join(self.said[told:])
        if is_off(supply):
            self.judged["off, unconfirmed" if at_the_close else "off"] += 1
        elif at_the_close:
            assert supply.silent or losing_commands, "it obeyed, and is on"
            self.judged["on, out of reach"] += 1
        else:
            # No run began and no bias was set, so the last user's output was never ours.
            assert not self.runs and len(supply.history) == self.since + 1
            assert any(MAY_BE_LIVE in one or "still ON" in one for one in self.said)
            self.judged["on as found, the run refused"] += 1
        # Where no query gave its level, there is none to ramp from.
        history = supply.history[self.since :]
        cut = "unanswered" in self.met and len(history) > 1 and history[0][1] and not history[1][1]
        self.judged["cut from an unknown level"] += cut and history[0][2] > self.rest_volts
        judge = partial(assert_within_limits, supply, LIMITS, self.since + cut, self.rest_volts, self.trips)
        try:
            judge(self.jump_volts)
        except AssertionError:
            # With no reply to wait for, a step that is held up on its way arrives with the next.
            assert "unanswered" in self.met
            judge(self.jump_volts + LARGEST_STEP_VOLTS)
            self.judged["two unanswered steps at once"] += 1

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


def correction_volts(supply):
    """A module's temperature correction that may go in one step. Outside real time the A7585 has no ramp."""
    if hasattr(supply, "correcting"):
        return abs(supply.correction_volts) * (supply.correcting and not supply.level_ends_correction)
    if hasattr(supply, "registers") and supply.registers[MODE] == 2 and not supply.world.realtime:
        return abs(supply.registers[TCOEF]) * 1e-3 * abs(supply.world.temperature_c - 25)
    return 0.0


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
