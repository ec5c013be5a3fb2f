import copy
import pickle

import pytest

from analysis.errors import AnalysisError
from analysis.message import Command, Message, Option, as_flag, has_code, joined, message_of, worded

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
