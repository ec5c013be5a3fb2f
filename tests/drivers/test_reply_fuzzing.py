"""Whatever an instrument answers, only InstrumentError comes out, and the driver recovers."""

import contextlib
import itertools

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers.errors import InstrumentError
from drivers.roles import ScopeSetup
from tests.rig import Rig, distinct

TOKENS = [
    b"nan",
    b"inf",
    b"1e999",
    b"-1",
    b"9" * 30,
    b",",
    b"\r",
    b"\n",
    b"\r\n",
    b" ",
    b"0",
    b"F",
    b"\x02",
    b"#",
]
SPLICES = st.tuples(st.integers(0, 90), st.integers(0, 12), st.binary(max_size=6) | st.sampled_from(TOKENS))
STEPS = {
    "bias": lambda supply: (
        supply.apply_limits(72.0, 1e-4, 1e4),
        supply.switch(True),
        supply.set_level(69.45),
        supply.measure(),
        supply.settings(),
        supply.switch(False),
    ),
    "rotator": lambda rotator: (rotator.move_to(30.0), rotator.settings()),
    "wheel": lambda wheel: (wheel.move_to(2), wheel.settings()),
    "shutter": lambda shutter: (shutter.set_open(True), shutter.settings()),
    "monitor": lambda monitor: (monitor.read(), monitor.settings()),
    "scope": lambda scope: (
        scope.set_up(ScopeSetup(trigger_channel=2, trigger_volts=0.5)),
        scope.capture(5, 30 * scope._link.timeout_s),
    ),
}
ARRIVED = {
    "bias": lambda world, _: world.bias_volts == 0,
    "rotator": lambda world, _: abs(world.angle_deg - 30) < 0.1,
    "wheel": lambda world, _: world.slot == 2,
    "shutter": lambda world, _: not world.blocked,
    "monitor": lambda _, results: 1e-6 < results[0] < 25.1,
    "scope": lambda _, results: len(results[1].volts) == 5,
}


def replies_in_a_session(role, name):
    with Rig(role, name) as rig:
        replies = []
        rig.rewrite_replies(lambda reply: replies.append(reply) or reply)
        STEPS[role](rig.connect())
        return len(replies)


# A shutter on a control line gives no replies.
@pytest.mark.parametrize(
    ("role", "name"), [(role, name) for role in STEPS for name in distinct(role) if name != "serial-line"]
)
def test_spoilt_replies_raise_only_instrument_errors(role, name):
    places = st.integers(0, replies_in_a_session(role, name) - 1)

    @settings(max_examples=20)
    @given(st.dictionaries(places, SPLICES, min_size=1, max_size=4))
    def session(splices):
        count = itertools.count()

        def spoil(reply):
            start, length, inserted = splices.get(next(count), (0, 0, b""))
            start %= len(reply)
            return reply[:start] + inserted + reply[start + length :]

        with Rig(role, name) as rig:
            rig.rewrite_replies(spoil)
            with contextlib.suppress(InstrumentError):
                STEPS[role](rig.connect(timeout_s=0.01))
            rig.rewrite_replies(bytes)
            assert ARRIVED[role](rig.world, STEPS[role](rig.connect()))

    session()
