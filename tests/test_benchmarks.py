"""How `make bench ARGS="--against COMMIT"` compares two versions, tried on made-up readings."""

from itertools import chain, repeat
from pathlib import Path

import pytest

import fdrmodels
from benchmarks.timing import own_code
from benchmarks.timing.turns import Reading, difference_in_terms, is_larger, is_slower, take_turns


def compare(now, before):
    """Each version's best reading, and the order of turns, if its turns take the given seconds.

    The last of the seconds repeats for ever, and None is a failure.
    """
    order = []

    def version(letter, seconds):
        coming = chain(seconds, repeat(seconds[-1]))

        def turn():
            order.append(letter)
            taken = next(coming)
            return Reading(error="no memory") if taken is None else Reading([taken], spent=taken)

        return turn

    return *take_turns([version("A", now), version("B", before)]), "".join(order)


def test_quick_calls_get_many_turns_and_slow_ones_few():
    assert compare([0.1], [0.1])[2] == "ABBA" * 6
    assert compare([3.0], [3.0])[2] == "ABBA"
    assert compare([60.0], [60.0])[2] == "AB"


def test_a_busy_spell_is_not_flagged():
    now, before, order = compare([4.0, 4.0, 3.0], [3.0])
    assert (now.values, before.values, order) == ([3.0], [3.0], "ABBA" * 2)


@pytest.mark.parametrize(("seconds", "turns"), [(0.1, "ABBA" * 24), (60.0, "ABBA")])
def test_a_slowdown_is_flagged_after_more_turns(seconds, turns):
    now, before, order = compare([1.12 * seconds], [seconds])
    assert is_slower(*now.values, *before.values)
    assert order == turns


def test_the_checkout_is_timed_where_the_earlier_commit_fails():
    now, before, order = compare([3.5, 3.0], [None])
    assert (now.values, before.error, order) == ([3.0], "no memory", "ABA")


def test_a_small_rise_in_memory_is_not_flagged():
    assert is_larger(120, 100)
    assert not is_larger(109, 100)
    assert not is_larger(2, 1)


def test_different_terms_are_named():
    ours = Reading(selected=["age", "bmi"])
    assert difference_in_terms(ours, Reading(selected=["bmi", "age"])) is None
    assert difference_in_terms(ours, Reading(error="no memory")) is None
    assert difference_in_terms(ours, Reading(selected=["bmi", "bp"])) == (
        "only the checkout selects age; only the earlier commit selects bp"
    )


def test_code_from_another_folder_is_refused(monkeypatch, tmp_path):
    monkeypatch.setenv(own_code.FOLDER_VARIABLE, str(Path(fdrmodels.__file__).parents[1]))
    assert own_code.strays() == []
    monkeypatch.setenv(own_code.FOLDER_VARIABLE, str(tmp_path))
    with pytest.raises(own_code.WrongCode, match="was imported, in place of"):
        own_code.refuse(own_code.strays())
