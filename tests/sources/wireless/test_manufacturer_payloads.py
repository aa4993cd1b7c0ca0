"""Tests of manufacturers' own radio payloads through Home Assistant."""

from datetime import datetime
from decimal import Decimal
from types import SimpleNamespace

from homeassistant.util import dt as dt_util
import pytest

from tests import radio_payloads as payloads
from tests.billing.conftest import get_statement_row
from tests.radio_payloads import AES_KEY, PRIOS_KEY, build_techem_frame

METER = SimpleNamespace(id="12345678", key=None)


@pytest.mark.parametrize(
    ("frame", "key", "volume"),
    [
        (build_techem_frame("7462", 80, 49), None, "12.9"),
        (payloads.build_qundis_frame(), None, "5.678"),
        (payloads.build_qundis_frame(is_encrypted=True), AES_KEY, "5.678"),
        (payloads.build_apator_162_frame(), AES_KEY, "12.345"),
        (payloads.build_apator_08_frame(), None, "1.5"),
        (payloads.build_prios_frame(), PRIOS_KEY, "12.345"),
    ],
    ids=["techem", "qundis", "qundis_encrypted", "apator_162", "apator_08", "prios"],
)
async def test_payload_gives_a_water_total(home, receiver, frame, key, volume):
    await receiver.add_meter(METER, key)
    await receiver.send_frame(frame)
    assert home.get_value(METER, "Volume") == Decimal(volume)
    assert home.get_state(METER, "Volume").attributes["device_class"] == "water"
    assert home.get_value(METER, "Status") == "OK"


@pytest.mark.parametrize(
    ("frame", "key", "cause"),
    [
        (payloads.build_prios_frame(), None, "key"),
        (payloads.build_prios_frame(), "FEDCBA9800000000", "wrong"),
        (payloads.build_bfw_frame(), None, "format"),
    ],
    ids=["prios_without_key", "prios_wrong_key", "bfw"],
)
async def test_status_names_why_there_is_no_value(home, receiver, frame, key, cause):
    await receiver.add_meter(METER, key)
    await receiver.send_frame(frame)
    assert cause in home.get_value(METER, "Status").lower()
    assert "Volume" not in home.get_entities(METER)


async def test_prios_leak_turns_on_the_leak_sensor(home, receiver):
    await receiver.add_meter(METER, PRIOS_KEY)
    await receiver.send_frame(payloads.build_prios_frame())
    await receiver.send_frame(payloads.build_prios_frame("9400"))
    assert home.get_value(METER, "Leak") == "on"


@pytest.mark.parametrize(
    ("new_due_value", "restarts"),
    [(130, False), (50, False), (50, True)],
    ids=["cumulative", "last_period", "last_period_after_restart"],
)
async def test_techem_total_continues_across_the_due_date(
    recorded_home, receiver, new_due_value, restarts
):
    """The meter counts 0.1 m³ unheard before the due date, and 0.4 m³ after it."""
    home, year = recorded_home, dt_util.now().year
    due_time = datetime(year + 1, 1, 1, tzinfo=dt_util.get_default_time_zone())
    await home.skip_time((due_time - dt_util.now()).total_seconds() - 4 * 3600)
    await receiver.add_meter(METER)
    for value in (48, 49):
        await receiver.send_frame(build_techem_frame("7462", 80, value, year - 1), 900)
    await home.skip_time(5 * 3600)
    if restarts:
        async with home.stop_process():
            pass
    for value in range(5):
        frame = build_techem_frame("7462", new_due_value, value, year)
        await receiver.send_frame(frame, 400)
        assert home.get_value(METER, "Volume") == Decimal(130 + value) / 10
        assert home.get_value(METER, "Problem") == "off"
    # The offer to import the stored value is no question.
    assert set(home.issues) <= {"history"}
    volume_entity_id = home.get_entity_id(METER, "Volume")
    assert await home.get_long_term_sum(volume_entity_id) == Decimal("0.6")
    await home.skip_time(86400)
    await receiver.send_frame(frame, 100)
    for start, end, expected in (
        (f"{year}-01-01", f"{year}-12-31", 5),
        (f"{year + 1}-01-01", f"{year + 1}-01-01", 0.4),
    ):
        row = await get_statement_row(home, start, end)
        assert row["consumption"] == expected


@pytest.mark.parametrize("interruption", ["silence", "power_loss"])
async def test_techem_due_date_during_an_interruption(home, receiver, interruption):
    await receiver.add_meter(METER)
    await receiver.send_frame(build_techem_frame("7462", 80, 49, 2025), 900)
    await home.skip_time(10 * 86400)
    await home.wait(400)
    if interruption == "power_loss":
        await home.simulate_power_loss()
    for value in (3, 4):
        await receiver.send_frame(build_techem_frame("7462", 52, value, 2026), 900)
    assert home.get_value(METER, "Volume") == Decimal("13.6")
    assert home.get_value(METER, "Problem") == "off"


async def test_techem_decrease_without_a_new_due_date_is_held(home, receiver):
    await receiver.add_meter(METER)
    for due_value, value in ((80, 49), (50, 0), (50, 1)):
        await receiver.send_frame(build_techem_frame("7462", due_value, value), 100)
    assert home.get_value(METER, "Volume") == Decimal("12.9")
    assert home.get_value(METER, "Problem") == "on"


async def test_techem_allocator_restarts_without_a_question(home, receiver):
    await receiver.add_meter(METER)
    for due_value, value, year in (
        (900, 500, 2025),
        *((500, value, 2026) for value in (0, 1, 2)),
    ):
        frame = build_techem_frame("6980", due_value, value, year, tail="D007 AC0D")
        await receiver.send_frame(frame, 900)
    assert home.get_value(METER, "Consumption units") == 2
    assert home.get_value(METER, "Problem") == "off"
    assert not home.issues
