"""A short run of each target of scripts/fuzz."""

import pytest

from tools.fuzz import __main__ as command
from tools.fuzz.inputs import create_text_generator
from tools.fuzz.run import run_case
from tools.fuzz.targets import TARGETS, Target


@pytest.mark.parametrize("name", TARGETS)
def test_target(name):
    taken = sum(run_case(TARGETS[name], 0, number) for number in range(300))
    assert taken > 30, "the inputs hardly get past the first check"


def test_a_finding_is_shown_with_its_input(monkeypatch, capsys):
    monkeypatch.setattr(
        command, "TARGETS", {"bad": Target(create_text_generator("z"), int, KeyError)}
    )
    monkeypatch.setattr("sys.argv", ["fuzz", "0", "7"])
    assert command.main() == 1
    assert "Seed 7, case 1: " in capsys.readouterr().err
