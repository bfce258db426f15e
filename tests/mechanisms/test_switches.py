"""The switches of the ablation still reach the library, and the manual has a line for each."""

import re

import pytest

from benchmarks.switches import SWITCHES, edited, replaced, switched_off
from tests.helpers import ROOT


@pytest.mark.parametrize("name", SWITCHES)
def test_a_switch_finds_its_target(name):
    with switched_off(name):
        pass


def test_a_switch_fails_if_its_name_is_gone():
    with pytest.raises(AttributeError, match="NO_SUCH_SETTING"):
        replaced("search.settings.NO_SUCH_SETTING", 0)().start()


def test_a_switch_fails_if_its_expression_is_gone():
    with pytest.raises(AttributeError, match="no such expression"):
        edited("search.racing.race", "no such expression", "0")()


def test_the_manual_has_a_line_for_each_switch():
    page = (ROOT / "docs" / "mechanisms.md").read_text(encoding="utf-8")
    assert sorted(re.findall(r"^\| `(.*?)`", page, re.MULTILINE)) == sorted(SWITCHES)
