"""Fixtures and helpers for the energy dashboard's preferences."""

from datetime import timedelta
from decimal import Decimal
import logging

from homeassistant.components.recorder.models import StatisticMeanType
from homeassistant.components.recorder.statistics import async_import_statistics
from homeassistant.setup import async_setup_component
from homeassistant.util import dt as dt_util
import pytest

from custom_components.mbus.storage.subentry_format import parse_settings
from simulator import ALE3Bidirectional, Replay
from simulator.frames import build_response
from tests.panel import conftest as panel_fixtures
from tests.recording import wait_for_commit

# EN 13757-3: media, and records of 12,345.678 m³ and of 1,000 kWh.
ELECTRICITY, GAS, HEAT, HOT_WATER, COLD_WATER = 0x02, 0x03, 0x04, 0x15, 0x16
VOLUME, ENERGY = "0C 13 78 56 34 12", "04 06 E8 03 00 00"
SECTIONS = ("sources", "devices", "fixed_costs")
OLD_ID = "sensor.old"

page = panel_fixtures.page


@pytest.fixture
async def home(recorder_mock, home, hass):
    logging.getLogger("sqlalchemy.engine").setLevel(logging.WARNING)
    assert await async_setup_component(hass, "energy", {})
    return home


@pytest.fixture
async def fixed_costs(page):
    """Save a fixed cost, and remove it afterwards to cancel its sensor's timer."""
    cost = {
        "id": "standing",
        "resource": "gas",
        "name": "Standing charge",
        "period": "month",
        "number_amount": 12.5,
    }
    yield (await save_preferences(page, fixed_costs=[cost]))["fixed_costs"]
    await save_preferences(page, fixed_costs=[])


def build_telegram(address, medium, records):
    header = f"{address:02} 00 00 77 2D 4D 01 {medium:02X} 00 00 00 00"
    return build_response(address, 0x72, bytes.fromhex(header + records))


def create_replay(address, medium, records):
    return Replay([build_telegram(address, medium, records)])


def create_meters(model, count):
    return [model(f"{n}" * 8, n) for n in range(1, count + 1)]


def build_source(resource, statistic_id, **fields):
    source = {"resource": resource, "type": "meter", "stat_energy_from": statistic_id}
    return source | fields


def build_device(resource, statistic_id, **fields):
    return {"resource": resource, "stat_consumption": statistic_id} | fields


async def get_preferences(page):
    """Return the preferences without their deprecated keys."""
    preferences = await page.get_result("energy/get_prefs")
    return {section: preferences[section] for section in SECTIONS}


async def save_preferences(page, **sections):
    await page.get_result("energy/save_prefs", **sections)
    return await get_preferences(page)


def convert_to_device_ids(home, choices):
    return {home.get_device(meter).id: use for meter, use in choices.items()}


async def get_plan(home, page, choices=None):
    """Return the row of `mbus/energy/plan` for each simulated meter."""
    choices = convert_to_device_ids(home, choices or {})
    result = await page.get_result("mbus/energy/plan", choices=choices)
    rows = {row["device_id"]: row for row in result["meters"]}
    return {meter: rows[home.get_device(meter).id] for meter in home.bus.meters}


async def get_proposed_uses(home, page):
    return [row["use"] for row in (await get_plan(home, page)).values()]


async def save_choices(home, page, choices):
    await page.get_result(
        "mbus/energy/save", choices=convert_to_device_ids(home, choices)
    )
    return await get_preferences(page)


async def get_conflict(home, page, choices):
    """Return the error key for `choices`; assert that it is in the plan and unsaved."""
    before = (await page.send("energy/get_prefs")).get("result")
    rows = (await get_plan(home, page, choices)).values()
    reply = await page.send(
        "mbus/energy/save", choices=convert_to_device_ids(home, choices)
    )
    key = reply["error"]["translation_key"]
    assert [r["conflict"]["translation_key"] for r in rows if "conflict" in r] == [key]
    assert (await page.send("energy/get_prefs")).get("result") == before
    return key


async def set_main_meter(home, main, *sub_meters):
    for meter in sub_meters:
        await home.configure_meter(
            meter, building={"main_meter": home.get_device(main).id}
        )


async def record_old_statistics(home, unit="kWh"):
    """Import three hours of `OLD_ID` that end at the heat meter's 23,456 kWh."""
    hour = dt_util.utcnow().replace(minute=0, second=0, microsecond=0)
    divisor = {"kWh": 1, "MWh": 1000}[unit]
    metadata = {
        "statistic_id": OLD_ID,
        "source": "recorder",
        "name": None,
        "has_sum": True,
        "mean_type": StatisticMeanType.NONE,
        "unit_of_measurement": unit,
        "unit_class": "energy",
    }
    rows = [
        {
            "start": hour + timedelta(hours=index - 5),
            "state": (23454 + index) / divisor,
            "sum": index / divisor,
        }
        for index in range(3)
    ]
    async_import_statistics(home.hass, metadata, rows)
    await wait_for_commit(home.hass)


async def continue_statistics(home, meter, *, replace_on_dashboard=True):
    data = {
        "entity_id": home.get_entity_id(meter, "Energy"),
        "statistic_id": OLD_ID,
        "replace_on_dashboard": replace_on_dashboard,
    }
    return await home.hass.services.async_call(
        "mbus", "continue_statistics", data, blocking=True, return_response=True
    )


def create_solar_meter(meter_id, address):
    """Return a meter that counts production as export, and standby energy as import."""
    meter = ALE3Bidirectional(meter_id, address)
    meter.totals[1], meter.totals[2] = Decimal(3), Decimal(1240)
    meter.power = -2500
    return meter


def get_roles(home):
    return [
        parse_settings(home.get_subentry(meter).data).building.role
        for meter in home.bus.meters
    ]


async def set_role(home, meter, role):
    await home.configure_meter(meter, building={"role": role})
