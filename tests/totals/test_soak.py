"""Each long-term sum equals the true consumption, to the meter's last digit."""

import logging
import os

import pytest

from custom_components.mbus.totals import Classification, confirmation
from tests.totals.soak import SoakRunner

# scripts/soak sets these for the long run.
READOUT_COUNT = int(os.environ.get("SOAK_READOUTS", 1200))
SEED = int(os.environ.get("SOAK_SEED", 1))


@pytest.fixture(autouse=True)
def suppress_debug_logs(caplog):
    caplog.set_level(logging.WARNING, "sqlalchemy.engine")
    caplog.set_level(logging.WARNING)


async def test_soak(recorded_home):
    soak = SoakRunner(recorded_home, SEED)
    expected_sums, sums = await soak.run(READOUT_COUNT)
    print(dict(soak.counts))
    for entity_id, expected in expected_sums.items():
        print(f"{entity_id:62} true {expected:>9} recorded {sums[entity_id]:>9.2f}")
    assert sums == expected_sums
    assert soak.grid.totals[1] > 100_000
    assert soak.tariffs.totals[2] > 1_000_000


async def test_soak_fails_without_validation(recorded_home, monkeypatch):
    for classification in {*Classification} - {Classification.FIRST_SAMPLE}:
        monkeypatch.setitem(
            confirmation.REQUIRED_CONFIRMATIONS,
            classification,
            confirmation.Confirmation.NONE,
        )
    expected_sums, sums = await SoakRunner(recorded_home, SEED).run(400)
    assert sum(sums.values()) > 100 * sum(expected_sums.values())
