"""The package's exports, and the isolation of profile registries."""

from pathlib import Path
import re

from custom_components.mbus import mbuslib
from custom_components.mbus.mbuslib import ProfileFile, ProfileRegistry
from tests.telegrams import ELECTRICITY, build_telegram

PROFILE = b"""
maker: ACM
rules:
  - when: {quantity: energy}
    then: {factor: 10}
"""


def test_user_profiles_affect_only_their_registry():
    telegrams = [build_telegram("01 06 07", "ACM", ELECTRICITY)]
    default, custom = ProfileRegistry(), ProfileRegistry([ProfileFile.parse(PROFILE)])
    assert custom.interpret(telegrams).main.value == 70
    assert default.interpret(telegrams).main.value == 7
    custom.set_user_profiles([])
    assert custom.interpret(telegrams).main.value == 7


def test_reference_lists_every_export():
    reference = (Path(__file__).parents[2] / "docs" / "library.md").read_text()
    assert set(mbuslib.__all__) - set(re.findall(r"`(\w+)", reference)) == set()
