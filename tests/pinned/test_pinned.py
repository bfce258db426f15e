"""Fits give the results that were recorded. The other tests say whether those are right."""

import json
import re

import pytest

from tests.pinned.cases import CASES, RECORD, run

RECORDED = json.loads(RECORD.read_text(encoding="ascii"))
DECIMAL = re.compile(r"[-+]?\d+\.\d+(?:e[-+]?\d+)?")
ITERATIONS = re.compile(r"\d+ iterations")
# Another processor rounds otherwise, and a run then stops elsewhere within its tolerance. The
# objective is flat there, so it is known more closely than the parameters are.
OBJECTIVE, OTHER_FIGURES = {"abs": 5e-3}, {"rel": 1e-3, "abs": 1e-2}


def words_and_numbers(text):
    words = DECIMAL.sub("#", ITERATIONS.sub("# iterations", text)).split()
    return words, [float(number) for number in DECIMAL.findall(text)]


def test_every_case_is_recorded():
    assert list(RECORDED) == list(CASES)


@pytest.mark.parametrize("name", CASES)
def test_a_fit_gives_the_recorded_result(name):
    result = run(name)
    assert result.keys() == RECORDED[name].keys()
    for key, recorded in RECORDED[name].items():
        if isinstance(recorded, str):
            words, numbers = words_and_numbers(result[key])
            recorded_words, recorded_numbers = words_and_numbers(recorded)
            assert words == recorded_words, key
            assert numbers == pytest.approx(recorded_numbers, **OTHER_FIGURES), key
        else:
            tolerance = OBJECTIVE if key == "objective" else OTHER_FIGURES
            assert result[key] == pytest.approx(recorded, **tolerance), key
