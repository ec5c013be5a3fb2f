import copy
import pickle

import pytest

from analysis.errors import AnalysisError
from analysis.message import Command, Message, Option, as_flag, has_code, joined, message_of, reworded, worded
from analysis.result import Table

SATURATED = Message(
    "saturated", "{name}: {share:.0%} fire. Give {cells}.", name="a{b}", share=0.5, cells=Option("cells")
)


def test_each_front_words_the_option():
    assert SATURATED == "a{b}: 50% fire. Give `cells=`."
    assert worded(SATURATED, as_flag) == "a{b}: 50% fire. Give --cells."
    both = Message("kind", "{kind} or {go}", kind=Option("kind", "iv"), go=Command("resume"))
    assert (both, worded(both, as_flag)) == (
        "`kind='iv'` or `sipmlab.resume()`",
        "--kind iv or `sipmlab resume`",
    )


def test_a_template_names_options_itself_but_not_in_doubled_braces():
    message = Message("kind", "Give {cells=} or {kind=iv}, not {{light=}} {text}.", text="{dark=}")
    assert message.options == (Option("cells"), Option("kind", "iv"))
    for one in (message, pickle.loads(pickle.dumps(message))):
        assert worded(one.about("a"), as_flag) == "a: Give --cells or --kind iv, not {light=} {dark=}."


def test_among_several_results_a_warning_says_once_whose_it_is():
    unsure = Message("light_unsure", "The light is taken as coherent.")
    of_file = Message("sign_turned", "{source}: turned.", source="data/light.txt")
    assert [one.among_several("light") for one in (unsure, unsure.about("light"), of_file)] == [
        "light: The light is taken as coherent.",
        "light: The light is taken as coherent.",
        "data/light.txt: turned.",
    ]


def test_a_message_inside_an_error_inside_a_message_keeps_its_options():
    outer = joined("The fit {failed}.", "", AnalysisError(SATURATED))
    assert worded(outer, as_flag) == "The fit {failed}. a{b}: 50% fire. Give --cells."
    assert (outer.code, outer.options) == ("saturated", (Option("cells"),))
    assert has_code(outer, "saturated")
    assert not has_code(outer, "clipped")


@pytest.mark.parametrize("again", [lambda one: pickle.loads(pickle.dumps(one)), copy.deepcopy])
def test_it_survives_the_way_to_another_process(again):
    error = again(AnalysisError(SATURATED))
    assert str(error) == SATURATED
    assert message_of(error).facts == SATURATED.facts


def test_plain_text_and_plain_errors_have_a_code_too():
    assert (message_of("a {b}").code, message_of("a {b}")) == ("remark", "a {b}")
    assert message_of(AnalysisError("no")).code == "AnalysisError"


@pytest.mark.parametrize(
    ("option", "flag"),
    [
        (Option("fixed", {"modes": 1}), "--fix modes=1"),
        (Option("bounds"), "--bound"),
        (Option("channels", (0, 1)), "--channels 0,1"),
        (Option("keep_bias", True), "--keep-bias"),
        (Option("auto", False), "--no-auto"),
    ],
)
def test_a_flag_is_spelt_as_it_is_typed(option, flag):
    assert as_flag(option) == flag


def test_a_whole_result_is_reworded_and_the_original_stays():
    table = Table("", ("a",), ((1,),), ("Plain.", joined("Refused.", SATURATED)))
    (new,) = reworded({"tables": [table]}, as_flag)["tables"]
    assert new.notes == ("Plain.", "Refused. a{b}: 50% fire. Give --cells.")
    assert new.notes[1].code == "saturated"
    assert new.rows is table.rows
    assert table.notes[1].endswith("`cells=`.")
