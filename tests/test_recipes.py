"""Tests of the manual's recipes, configured from the tables in recipes.md."""

import asyncio
from datetime import timedelta
from decimal import Decimal
from pathlib import Path
import re

from homeassistant.components.energy.data import async_get_manager
from homeassistant.components.energy.resources import ENERGY_SOURCE_SCHEMA
from homeassistant.components.recorder import get_instance, history
from homeassistant.core import callback
from homeassistant.helpers import entity_registry as er
from homeassistant.helpers.event import async_track_state_change_event
from homeassistant.helpers.template import Template
from homeassistant.setup import async_setup_component
from homeassistant.util import dt as dt_util, slugify
import pytest
from pytest_homeassistant_custom_component.common import async_mock_service
import yaml

from simulator import ALD1, ALE3, ALE3Bidirectional, DeltaMeter, HeatMeter, WaterMeter
from tests.recording import wait_for_commit

from .home import Dialog

PAGE = (Path(__file__).parents[1] / "docs/recipes.md").read_text()


class GasMeter(WaterMeter):
    medium = 0x03


def parse_recipe_fields(heading):
    recipe = PAGE.split(f"## {heading}\n")[1].split("\n## ")[0]
    rows = re.findall(r"^\| (.*?) \| (.*) \|$", recipe, re.M)
    return {name: value.strip("`").replace("\\|", "|") for name, value in rows[1:]}


async def open_helper_dialog(hass, domain):
    flows = hass.config_entries.flow
    return Dialog(
        hass, flows, await flows.async_init(domain, context={"source": "user"})
    )


async def create_utility_meter(hass, source, **changes):
    form = parse_recipe_fields("Daily and monthly use")
    values = {
        "name": form["Name"],
        "source": source,
        "cycle": form["Meter reset cycle"].lower(),
        "periodically_resetting": form["Periodically resetting"] != "Off",
    }
    await (await open_helper_dialog(hass, "utility_meter")).submit(**values | changes)
    await hass.async_block_till_done()


async def create_template_sensor(hass, heading):
    form = parse_recipe_fields(heading)
    values = {"name": form["Name"], "state": form["State"]}
    values["state_class"] = slugify(form["State class"])
    if unit := form.get("Unit of measurement"):
        values |= {
            "unit_of_measurement": unit,
            "device_class": slugify(form["Device class"]),
        }
    dialog = await (await open_helper_dialog(hass, "template")).choose("sensor")
    (section,) = [name for name in dialog.fields if name.endswith("_options")]
    values[section] = {"availability": form["Availability, under Additional options"]}
    await dialog.submit(**values)
    await hass.async_block_till_done()
    return f"sensor.{slugify(form['Name'])}"


def get_sensor_value(hass, name):
    (state,) = [
        s for s in hass.states.async_all("sensor") if s.entity_id.endswith(name)
    ]
    return Decimal(state.state)


async def advance_to(home, target_time):
    await home.skip_time((target_time - dt_util.now()).total_seconds())


async def advance_to_month_start(home):
    """Advance to 01:00 on the 2nd of next month, away from day and month ends."""
    next_month = (dt_util.now().replace(day=1) + timedelta(32)).date().replace(day=2)
    await advance_to(home, dt_util.start_of_local_day(next_month) + timedelta(hours=1))


async def test_daily_utility_meter_includes_consumption_during_an_outage(hass, home):
    await advance_to_month_start(home)
    await home.add_bus(meter := ALE3("11111111", 1))
    source = home.get_entity_id(meter, "Energy")
    await create_utility_meter(hass, source)
    await create_utility_meter(
        hass, source, name="By default", periodically_resetting=True
    )
    for kwh, is_silent in ((3, False), (14, True), (0, False), (3, False)):
        meter.silent = is_silent
        meter.consume(kwh)
        await home.wait(1200)
    assert (
        get_sensor_value(hass, "electricity_today"),
        get_sensor_value(hass, "by_default"),
    ) == (20, 6)

    await advance_to(home, dt_util.start_of_local_day() + timedelta(1, -60))
    await home.wait(120)
    meter.consume(1)
    await home.wait(60)
    assert get_sensor_value(hass, "electricity_today") == 1


async def test_price_entity_applies_the_day_and_night_prices(recorded_home, hass):
    home = recorded_home
    await advance_to_month_start(home)
    await home.add_bus(meter := ALE3Bidirectional("11111111", 1))
    form = parse_recipe_fields("Two prices without tariffs")
    dialog = await (await open_helper_dialog(hass, "template")).choose("sensor")
    await dialog.submit(
        name=form["Name"],
        state=form["State"],
        unit_of_measurement=form["Unit of measurement"],
    )
    assert await async_setup_component(hass, "energy", {})
    source = {
        "resource": "electricity",
        "type": "meter",
        "stat_energy_from": home.get_entity_id(meter, "Energy import"),
        "entity_energy_price": "sensor.electricity_price",
    }
    manager = await async_get_manager(hass)
    await manager.async_update({"sources": ENERGY_SOURCE_SCHEMA([source])})
    await home.wait(60)
    for hour, kwh in ((5, 1), (6, 1), (21, 1), (22, 2)):
        await advance_to(home, dt_util.now().replace(hour=hour, minute=30))
        meter.consume(kwh)
        await home.read_meter(meter, 2)
    assert round(get_sensor_value(hass, "_cost"), 6) == Decimal("1.36")


async def test_gas_template_converts_volume_to_kwh(hass, recorded_home, caplog):
    home = recorded_home
    await home.add_bus(gas := GasMeter("11111111", 1))
    er.async_get(hass).async_update_entity(
        home.get_entity_id(gas, "Volume"), new_entity_id="sensor.gas_meter_volume"
    )
    await home.wait(1)
    sensor = await create_template_sensor(hass, "Gas in kWh")
    await home.wait(600)
    gas.silent = True
    gas.consume(10)
    await home.wait(5400)
    assert hass.states.get(sensor).state == "unavailable"
    gas.silent = False
    await home.read_meter(gas)
    assert await home.get_long_term_sum(sensor) == Decimal("106.4")

    gas.totals[1] = Decimal(500)
    await home.read_meter(gas, 2)
    (template,) = re.findall(r"^`({{.*)`$", PAGE, re.M)
    assert Template(template, hass).async_render() == float(
        hass.states.get(sensor).state
    )
    assert "TemplateError" not in caplog.text


async def test_derivative_gives_the_flow_and_returns_to_zero(hass, home):
    form = parse_recipe_fields("The flow of a meter that sends only a total")
    await home.add_bus(water := WaterMeter("11111111", 1))
    await (await open_helper_dialog(hass, "derivative")).submit(
        name=form["Name"],
        source=home.get_entity_id(water, "Volume"),
        round=int(form["Precision"]),
        time_window={"minutes": int(form["Time window"].split()[0])},
        unit_time=form["Time unit"][0].lower(),
        max_sub_interval={"minutes": int(form["Max sub-interval"].split()[0])},
    )
    await home.wait(450)
    for _ in range(2):
        for _ in range(4):
            water.consume(Decimal("0.03"))
            await home.wait(900)
        assert get_sensor_value(hass, "water_flow") == Decimal("0.12")
        await home.wait(3600)
        assert get_sensor_value(hass, "water_flow") == 0
        await home.wait(4 * 3600)
    water.consume(Decimal("0.03"))
    await home.wait(900)
    assert get_sensor_value(hass, "water_flow") == Decimal("0.06")


async def test_cop_template_divides_heat_by_electricity(hass, home, caplog):
    await advance_to_month_start(home)
    await home.add_bus(heat := HeatMeter("11111111", 1), pump := ALE3("22222222", 2))
    for meter, name in (
        (heat, "Heat this month"),
        (pump, "Heat pump electricity this month"),
    ):
        assert f"`{name}`" in PAGE
        source = home.get_entity_id(meter, "Energy")
        await create_utility_meter(hass, source, name=name, cycle="monthly")
        (helper,) = [s for s in home.sensors if s.entity_id.endswith(slugify(name))]
        er.async_get(hass).async_update_entity(
            helper.entity_id, new_entity_id=f"sensor.{slugify(name)}"
        )
    sensor = await create_template_sensor(hass, "A heat pump's COP")
    assert hass.states.get(sensor).state == "unavailable"
    for _ in range(10):
        heat.consume(35)
        pump.consume(10)
        await home.wait(900)
    assert hass.states.get(sensor).state == "3.5"
    assert "TemplateError" not in caplog.text


async def test_wallbox_follows_the_surplus_and_stops_without_grid_power(hass, home):
    await home.add_bus(grid := ALE3Bidirectional("11111111", 1))
    await home.configure_meter(grid, interval="5 s", building={"role": "grid"})
    (example,) = re.findall(r"```yaml\n(alias: Charge.*?)```", PAGE, re.S)
    example = example.replace(
        "sensor.grid_meter_power", home.get_entity_id(grid, "Power")
    )
    calls = async_mock_service(hass, "number", "set_value")
    config = {"automation": yaml.safe_load(example)}
    assert await async_setup_component(hass, "automation", config)
    for grid_power, wallbox_power, is_silent, expected_amperes in (
        (-5000, 0, False, 7),
        (-170, 4830, False, 7),
        (600, 4830, False, 6),
        (600, 4140, False, 0),
        (-15000, 0, False, 16),
        (-3960, 11040, True, 0),
        (-7000, 0, False, 10),
    ):
        grid.power, grid.silent = grid_power, is_silent
        hass.states.async_set("sensor.wallbox_power", wallbox_power)
        await home.wait(120)
        assert calls[-1].data["value"] == expected_amperes
    await hass.services.async_call("automation", "turn_off", {"entity_id": "all"}, True)


async def test_grid_power_is_no_older_than_stated(hass, home, bus):
    (stated_age,) = re.findall(r"at most (\d+) s old", PAGE)
    bus.paced, now = True, asyncio.get_running_loop().time
    grid, others = ALE3("11111111", 1), [ALD1("33333333", 3), ALD1("44444444", 4)]
    await home.add_bus(grid, DeltaMeter("22222222", 2, variant="T"), *others)
    await home.configure_meter(grid, interval="5 s", building={"role": "grid"})
    request_times, ages = {}, []

    def change_power(_):
        grid.power += 10
        request_times[grid.power] = now()

    @callback
    def record_age(event):
        ages.append(now() - request_times[Decimal(event.data["old_state"].state)])

    bus.on_request = change_power
    await home.wait(30)
    entity_id = home.get_entity_id(grid, "Power")
    unsubscribe = async_track_state_change_event(hass, entity_id, record_age)
    for meter in others:
        meter.silent = True
    await home.wait(300)
    unsubscribe()
    assert len(ages) >= 300 / 5 - 1
    assert max(ages) <= int(stated_age)


async def test_battery_meter_is_read_once_a_day(home):
    await advance_to_month_start(home)
    await home.add_bus(water := WaterMeter("11111111", 1))
    await home.configure_meter(water, interval="1 d")
    await home.wait(60)
    for _ in range(2):
        before = water.readouts
        await home.reload()
        midnight = dt_util.start_of_local_day() + timedelta(1)
        await home.wait((midnight - dt_util.now()).total_seconds() - 10)
        assert water.readouts == before
        await home.wait(10)
        assert water.readouts == before + 1
        await home.wait(60)


@pytest.fixture
def recorder_config(recorder_config):
    (example,) = re.findall(r"```yml\n(.*?)```", PAGE, re.S)
    config_text = example.replace("my_meter", "saia_burgess_ale3_11111111")
    return recorder_config | yaml.safe_load(config_text)["recorder"]


async def test_recorder_filter_excludes_measurements_except_power(hass, recorded_home):
    home, start = recorded_home, dt_util.utcnow()
    await home.add_bus(meter := ALE3("11111111", 1))
    await home.wait(600)
    meter.consume(2)
    assert await home.get_long_term_sum(home.get_entity_id(meter, "Energy")) == 2
    await wait_for_commit(hass)
    measurement_ids = [
        s.entity_id
        for s in home.sensors
        if s.attributes.get("state_class") == "measurement"
    ]
    recorded = await get_instance(hass).async_add_executor_job(
        history.get_significant_states, hass, start, None, measurement_ids
    )
    assert len(measurement_ids) > 10
    assert list(recorded) == [home.get_entity_id(meter, "Power")]
