"""What a scope's last user has left changes its records, until the driver has set it up."""

import numpy as np
import pytest

from drivers.errors import LinkError
from simulators.scpi_syntax import ScpiError
from tests.drivers.scope.test_contract import LESSER_MODELS, ON_SYNC
from tests.rig import PATIENT_S, Rig, distinct

MODELS = {name: (name,) for name in distinct("scope")} | {
    name: model for name, model in LESSER_MODELS.items() if model[0] == "tektronix"
}
TAKE_A_RECORD = {
    "tektronix": b"ACQ:STATE ON;STATE?;:CURVE?\n",
    "keysight": b":SING;:OPER:COND?;:WAV:DATA?\n",
    "lecroy": b"TRMD SINGLE;INR?;C1:WF? ALL\n",
    "rigol": b":SING;:TRIG:STAT?;STAT?;STAT?;:WAV:DATA?\n",
}


def left_overs(rig, channels=(1, 2)):
    return dict.fromkeys(line.format(n=channel) for line in rig.emulator.left_overs for channel in channels)


def records(rig, **options):
    scope = rig.connect(**options)
    scope.set_up(ON_SYNC)
    return scope.capture(5, 6 * PATIENT_S).volts


def settings(rig, keys):
    state = rig.emulator.state
    return {key: rig.emulator.of(*key) if isinstance(key, tuple) else state.get(key) for key in keys}


@pytest.mark.parametrize("model", MODELS)
def test_each_left_over_changes_what_the_emulator_gives(model):
    with Rig("scope", *MODELS[model]) as rig:
        scope = rig.connect()
        scope.set_up(ON_SYNC)
        scope.capture(1, PATIENT_S)
        state, lines = dict(rig.emulator.state), left_overs(rig, [1])

    def given_after(line):
        with Rig("scope", *MODELS[model]) as rig:
            rig.emulator.state = dict(state)
            rig.emulator.carry_out(line)
            assert (line, list(rig.emulator.errors)) == (line, [])
            replies = [rig.exchange(TAKE_A_RECORD[MODELS[model][0]]) for _ in range(2)]
            return replies, rig.emulator.acquisition.record_s

    plain = given_after("")
    assert plain == given_after("")
    assert [line for line in lines if given_after(line) == plain] == []


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("order", [1, -1])
def test_with_every_left_over_the_records_are_those_of_a_new_scope(model, order):
    with Rig("scope", *MODELS[model]) as new, Rig("scope", *MODELS[model]) as used:
        for line in list(left_overs(used))[::order]:
            used.emulator.carry_out(line)
        assert np.array_equal(records(used), records(new))
        keys = {*new.emulator.state, *used.emulator.state} - {"segment"}
        assert settings(used, keys) == settings(new, keys)


def test_a_lecroy_with_terminators_is_still_coupled_for_dc():
    with Rig("scope", "lecroy") as new, Rig("scope", "lecroy") as used:
        used.emulator.carry_out("C1:CPL A1M")
        assert np.array_equal(records(used, fifty_ohms=False), records(new, fifty_ohms=False))


@pytest.mark.parametrize("name", distinct("scope"))
def test_a_setting_that_is_cut_on_the_line_is_sent_again(name):
    with Rig("scope", name) as new, Rig("scope", name) as used:
        cut, run = set(), used.emulator.run_command
        for line in left_overs(used):
            used.emulator.carry_out(line)

        def cut_once(header, argument):
            if (
                header.endswith(("INV", "COUP", "PROB", "ATTN", "SCAL", "SCALE", "VDIV"))
                and header not in cut
            ):
                cut.add(header)
                raise ScpiError(-113, "Undefined header")
            return run(header, argument)

        used.emulator.run_command = cut_once
        assert np.array_equal(records(used), records(new))
        assert len(cut) > 3


def test_a_setting_that_the_scope_will_not_give_up_is_named():
    def conflict(*_):
        raise ScpiError(-221, "Settings conflict")

    with Rig("scope", "keysight") as rig:
        rig.emulator.carry_out(":CHAN1:PROB 10")
        rig.emulator.on(":CHANnel<n>:PROBe", conflict)
        with pytest.raises(
            LinkError, match=r"does not take :CHAN1:PROB 1\b.*reads back 1\.0+E\+01.*default set-up"
        ):
            records(rig)
