"""The decoder, on a real board's words and against a reading of the manual word by word."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers.qdc.v792_words import ABSENT, OVERFLOW, count_inputs, decode

FILLER = 0xFE000037


def event(values, counter, inputs, geo=31, bits=0):
    order = [channel + half for channel in range(inputs // 2) for half in (0, inputs // 2)]
    data = [channel << (16 if inputs == 32 else 17) | bits | values[channel] for channel in order]
    return [geo << 27 | word for word in (2 << 24 | inputs << 8, *data, 4 << 24 | counter)]


def words_of(*parts):
    return np.array([word for part in parts for word in part], np.uint32)


def word_by_word(words, inputs, suppressed):
    events, corrupt, held = [], 0, []
    for word in words:
        kind = word >> 24 & 7
        if kind == 6:
            continue
        if kind == 2:
            corrupt, held = corrupt + len(held), [word]
            continue
        if not held:
            corrupt += 1
            continue
        held.append(word)
        values = {datum >> (16 if inputs == 32 else 17) & (inputs - 1): datum for datum in held[1:-1]}
        sound = kind == 4 and len({each >> 27 for each in held}) == 1 and len(values) == len(held) - 2
        if sound and (suppressed or len(values) == inputs):
            row = [min(values[k] & 0x1FFF, OVERFLOW) if k in values else ABSENT for k in range(inputs)]
            events, held = [*events, (row, word & 0xFFFFFF)], []
        elif kind != 0 or len(held) > inputs + 1:
            corrupt, held = corrupt + len(held), []
    return events, corrupt, held


@pytest.fixture(scope="module")
def listed(data):
    lines = (data / "v792/V792nQDC_EventList.txt").read_text().split("Event Num.")[1:]
    return np.array([line.split() for line in lines], int)


def test_the_real_blocks_give_the_list_beside_them(data, listed):
    log = (data / "v792/V792nQDC_log.txt").read_text()
    words = np.array([int(word, 16) for word in re.findall(r"(?m)^ *\d+: (\w{8})", log)], np.uint32)
    events = decode(words, count_inputs(words))
    assert len(listed) == 57
    assert np.array_equal(np.column_stack([events.counters, events.values]), listed)
    assert (events.corrupt_words, len(events.rest)) == (0, 0)


def test_the_real_raw_file_holds_each_event_18_times(data, listed):
    events = decode(np.fromfile(data / "v792/V792nQDC_RawData.txt", "<u4"), 16)
    assert np.array_equal(np.column_stack([events.counters, events.values]), listed.repeat(18, axis=0))
    assert not events.corrupt_words


@pytest.mark.parametrize("inputs", [16, 32])
@pytest.mark.parametrize("fillers", [0, 1, 2, 7])
def test_fillers_bit_14_and_the_under_threshold_bit_change_no_value(inputs, fillers):
    values = list(range(100, 100 + inputs))
    words = words_of(
        *[event(values, counter, inputs, bits=0x6000) + [FILLER] * fillers for counter in (7, 8)]
    )
    events = decode(words, count_inputs(words))
    assert (events.values.tolist(), events.counters.tolist(), events.corrupt_words) == (
        [values] * 2,
        [7, 8],
        0,
    )


def test_an_overflow_is_one_whatever_its_value_bits_hold():
    events = decode(words_of(event([0x1005] + [9] * 15, 0, 16)), 16)
    assert events.values[0, :2].tolist() == [OVERFLOW, 9]


def test_a_wrong_count_in_the_header_and_a_filler_within_an_event_do_no_harm():
    words = event([5] * 32, 3, 32)
    events = decode(words_of([words[0] ^ 0x2100], words[1:9], [FILLER], words[9:]), 32)
    assert (events.values.tolist(), events.corrupt_words) == ([[5] * 32], 0)


def test_the_halves_of_two_events_never_join():
    first, second, third = (event([value] * 16, value, 16) for value in (1, 2, 3))
    events = decode(words_of(first[:9], second[:9], [0x07000000], first[9:], third), 16)
    assert (events.counters.tolist(), events.corrupt_words) == ([3], 28)


@st.composite
def spoilt_words(draw):
    inputs, fillers = draw(st.sampled_from([16, 32])), draw(st.integers(0, 3))
    rng = np.random.default_rng(draw(st.integers(0, 99)))
    words = []
    for counter in range(draw(st.integers(0, 5))):
        words += event(rng.integers(0x1400, size=inputs).tolist(), counter, inputs) + [FILLER] * fillers
    for _ in range(draw(st.integers(0, 4))):
        place, length = draw(st.integers(0, len(words))), draw(st.sampled_from([0, 1, 1, 2, 18, 34]))
        flipped = [word ^ 1 << draw(st.integers(12, 31)) for word in words[place : place + 1]]
        words[place : place + length] = draw(
            st.just(flipped) | st.lists(st.integers(0, 2**32 - 1), max_size=2)
        )
    return inputs, words, draw(st.integers(0, len(words)))


@settings(max_examples=400)
@given(spoilt_words(), st.booleans())
def test_any_words_cut_anywhere_decode_as_they_do_one_by_one(case, suppressed):
    inputs, words, cut = case
    first = decode(words_of(words[:cut]), inputs, suppressed=suppressed)
    second = decode(words_of(first.rest, words[cut:]), inputs, suppressed=suppressed)
    found = [
        pair for part in (first, second) for pair in zip(part.values.tolist(), part.counters, strict=True)
    ]
    corrupt = first.corrupt_words + second.corrupt_words
    assert (found, corrupt, second.rest.tolist()) == word_by_word(words, inputs, suppressed)
