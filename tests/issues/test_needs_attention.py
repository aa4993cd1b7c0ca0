"""Tests of "Needs attention", silence repairs, low battery and accepted faults."""

from datetime import datetime, timedelta
from decimal import Decimal

from homeassistant.exceptions import HomeAssistantError
from homeassistant.helpers import (
    area_registry as ar,
    device_registry as dr,
    entity_registry as er,
    issue_registry as ir,
)
from homeassistant.setup import async_setup_component
from homeassistant.util import dt as dt_util
import pytest
from pytest_homeassistant_custom_component.common import async_mock_service
import yaml

from simulator import ALD1, DeltaMeter, HeatMeter, RadioWaterMeter, WaterMeter
from tests.billing.conftest import set_name_and_area
from tests.panel.conftest import page  # noqa: F401
from tests.panel.test_meter_table import MeterTable
from tests.telegrams import (
    WATER,
    create_replay_meter,
    set_replay_records,
)
from tests.test_docs import ROOT

HOUR = 3600


def get_attention_state(home):
    unique_id = f"{home.entry.entry_id}_attention"
    registry = er.async_get(home.hass)
    return home.hass.states.get(
        registry.async_get_entity_id("binary_sensor", "mbus", unique_id)
    )


def get_attention_reasons(home):
    state = get_attention_state(home)
    reasons = {meter["name"]: meter["reason"] for meter in state.attributes["meters"]}
    assert state.state == ("on" if reasons else "off")
    return reasons


async def advance_hours(home, hours):
    for _ in range(hours):
        await home.skip_time(HOUR - 70)
        await home.wait(70)


@pytest.fixture
async def water_meter(home):
    await home.add_bus(meter := WaterMeter("11111111", 1), WaterMeter("22222222", 2))
    set_name_and_area(home, meter, "Garden")
    return meter


@pytest.fixture
async def silent_meter(home, water_meter):
    water_meter.silent = True
    await advance_hours(home, 26)
    return water_meter


async def test_silence_issue_is_raised_after_a_day_despite_restarts(
    home,
    water_meter,
    page,  # noqa: F811
):
    assert get_attention_reasons(home) == {}
    water_meter.silent = True
    await home.wait(1000)
    since = dt_util.now() - timedelta(seconds=100)
    assert get_attention_reasons(home) == {}
    await advance_hours(home, 12)
    await home.wait(200)
    await home.simulate_power_loss()
    assert get_attention_reasons(home)["Garden"].startswith(
        f"The meter does not answer, since {since:%d %b %Y}"
    )
    await advance_hours(home, 11)
    assert home.issues == {}
    await home.reload()
    await home.wait(0.1)
    row = (await MeterTable(home, page).open())[water_meter]
    assert (row["state"], row["reading"]["number"]) == ("lost", "456.789")
    assert row["attention"] == [get_attention_reasons(home)["Garden"]]
    await advance_hours(home, 1)
    reported_since = home.issues["meter_silent"].translation_placeholders["since"]
    reported_time = datetime.strptime(reported_since, "%d %b %Y %H:%M")
    assert abs(reported_time - since.replace(tzinfo=None)).seconds < 180
    water_meter.silent = False
    await home.read_meter(water_meter)
    assert (home.issues, get_attention_reasons(home)) == ({}, {})


async def test_daily_meter_raises_the_issue_after_three_days(home, water_meter):
    await home.configure_meter(water_meter, interval=86400)
    await home.wait(10)
    water_meter.silent = True
    await advance_hours(home, 70)
    assert home.issues == {}
    await advance_hours(home, 30)
    assert list(home.issues) == ["meter_silent"]


@pytest.mark.parametrize("fault", ["gateway", "wires"])
async def test_bus_outage_raises_one_issue(home, water_meter, bus, fault):
    meters = list(bus.meters)
    if fault == "gateway":
        await bus.unplug()
    bus.meters.clear()
    await advance_hours(home, 13)
    await home.reload()
    await advance_hours(home, 13)
    assert len(get_attention_reasons(home)) == 2
    assert [i.translation_key for i in ir.async_get(home.hass).issues.values()] == [
        "bus_silent"
    ]
    dialog = await home.open_repair("bus_silent")
    assert (await dialog.submit()).error == "still_silent"
    bus.meters += meters
    if fault == "gateway":
        await bus.plug()
    assert (await dialog.submit())["type"] == "create_entry"
    await home.wait(120)
    assert (home.issues, get_attention_reasons(home)) == ({}, {})


async def test_retry_resolves_the_issue_once_the_meter_responds(home, silent_meter):
    assert (await (await home.open_repair("meter_silent")).choose("retry"))[
        "reason"
    ] == "still_silent"
    dialog, other = await home.open_repair("meter_silent"), home.issues["meter_silent"]
    silent_meter.silent = False
    await dialog.choose("retry")
    assert (home.issues, home.get_value(silent_meter, "Volume")) == (
        {},
        Decimal("456.789"),
    )
    ir.async_create_issue(
        home.hass,
        "mbus",
        other.issue_id,
        data=other.data,
        is_fixable=True,
        severity="error",
        translation_key="meter_silent",
    )
    assert (await home.open_repair("meter_silent"))["reason"] == "gone"


async def run_silent_meter_repair(home, step):
    return await (await home.open_repair("meter_silent")).submit(next_step_id=step)


async def test_search_finds_the_meter_at_another_address_and_rate(home, bus):
    water, other = WaterMeter("11111111", 1), WaterMeter("22222222", 2)
    await home.add_bus(water, other, url=await bus.serve_rfc2217())
    water.silent = True
    await advance_hours(home, 26)
    assert (await run_silent_meter_repair(home, "search"))["reason"] == "not_found"
    water.silent, water.baudrate, water.address = False, 9600, 77
    assert (await run_silent_meter_repair(home, "search"))["type"] == "create_entry"
    assert (home.issues, home.get_subentry(water).data["baudrate"]) == ({}, 9600)


async def test_search_fails_while_disconnected(home, silent_meter, bus):
    await bus.unplug()
    assert (await run_silent_meter_repair(home, "search"))["reason"] == "search_failed"


async def test_silent_meter_is_replaced_in_the_repair(home, silent_meter, bus):
    total = home.get_entity_id(silent_meter, "Volume")
    bus.meters += [new := WaterMeter("33333333", 0), ALD1("44444444", 9)]
    dialog = await run_silent_meter_repair(home, "replace")
    (option,) = dialog.fields["meter"].config["options"]
    await (await dialog.submit(meter=option["value"])).submit(final_reading="457.789")
    await home.wait(5)
    assert (home.get_entity_id(new, "Volume"), home.get_value(new, "Volume")) == (
        total,
        Decimal("457.789"),
    )
    assert (home.issues, get_attention_reasons(home)) == ({}, {})


async def test_pending_decision_needs_attention_but_backflow_does_not(
    home, water_meter
):
    water_meter.totals[1] -= Decimal("0.002")
    await home.read_meter(water_meter, 12)
    assert (
        home.get_state(water_meter, "Problem").state,
        get_attention_reasons(home),
    ) == ("on", {})
    water_meter.totals[1] = Decimal(1)
    await home.read_meter(water_meter, 12)
    assert get_attention_reasons(home) == {"Garden": "A repair waits for your answer"}
    await home.remove_meter(water_meter)
    assert get_attention_reasons(home) == {}


async def test_low_battery_needs_attention_and_persists(home):
    meters = WaterMeter("11111111", 1), HeatMeter("22222222", 2)
    await home.add_bus(*meters)
    assert home.get_state(meters[0], "Low battery").state == "off"
    assert "Low battery" not in home.get_entities(meters[1])
    for status, state in ((0x04, "on"), (0, "off")):
        for meter in meters:
            meter.status = status
            await home.read_meter(meter)
        await home.wait(1)
        assert len(get_attention_reasons(home)) == 2 * bool(status)
        await home.reload()
        await home.wait(1)
        assert [home.get_state(m, "Low battery").state for m in meters] == [state] * 2


async def test_accepted_fault_is_suppressed_until_it_changes(home):
    await home.add_bus(
        meter := create_replay_meter("04 13 01000000 01 FD 17 02", medium=WATER)
    )
    assert len(get_attention_reasons(home)) == 1
    dialog = await home.open_meter_dialog("settings", meter)
    (option,) = dialog.fields["accepted_faults"].config["options"]
    await dialog.submit(accepted_faults=[option["value"]])
    await home.wait(1)
    assert (home.get_state(meter, "Problem").state, get_attention_reasons(home)) == (
        "off",
        {},
    )
    assert (
        home.get_value(meter, "Status") == "OK; accepted: Meter reports an error code"
    )
    await home.configure_meter(meter, interval=600)
    await home.reload()
    await home.wait(1)
    assert get_attention_reasons(home) == {}
    set_replay_records(meter, "04 13 01000000 01 FD 17 06")
    await home.read_meter(meter)
    assert home.get_state(meter, "Problem").state == "on"


async def set_up_documented_automation(home):
    """Set up the automation from alarms.md, and return its notification calls."""
    hass = home.hass
    page_text = (
        (ROOT / "docs/alarms.md").read_text().split("```yaml")[1].split("```")[0]
    )
    example = yaml.safe_load(
        page_text.replace(
            "binary_sensor.YOUR_SENSOR", get_attention_state(home).entity_id
        )
    )
    messages = async_mock_service(hass, "notify", "mobile_app_your_phone")
    assert await async_setup_component(hass, "automation", {"automation": example})
    return messages


async def test_documented_automation_notifies_once_per_change(home, water_meter):
    messages = await set_up_documented_automation(home)
    other = home.bus.meters[1]
    for meter in (water_meter, water_meter, other):
        meter.status = 0x04
        await home.read_meter(meter)
    await home.wait(1000)
    first, second = (call.data["message"].strip() for call in messages)
    assert first == "Garden: Battery or supply is low"
    assert second.splitlines()[1].endswith("22222222: Battery or supply is low")


@pytest.mark.parametrize(
    ("areas", "qualifiers"),
    [
        (("Flat 1", "Flat 2"), ("Flat 1", "Flat 2")),
        (("Flat 1", "Flat 1"), ("Flat 1, 11111111", "Flat 1, 22222222")),
        ((None, "Flat 2"), ("11111111", "Flat 2")),
    ],
)
async def test_duplicate_names_are_disambiguated(
    hass, home, water_meter, areas, qualifiers
):
    messages = await set_up_documented_automation(home)
    for meter, area in zip(home.bus.meters, areas, strict=True):
        dr.async_get(hass).async_update_device(
            home.get_device(meter).id,
            name_by_user="Water",
            area_id=area and ar.async_get(hass).async_get_or_create(area).id,
        )
    for meter in home.bus.meters:
        meter.status = 0x04
        await home.read_meter(meter)
    await home.wait(10)
    lines = [
        f"Water ({qualifier}): Battery or supply is low" for qualifier in qualifiers
    ]
    sent_lines = [call.data["message"].strip().splitlines() for call in messages]
    assert sent_lines == [lines[:1], lines]

    home.bus.meters[0] = WaterMeter("33333333", 1)
    for _ in range(2):
        with pytest.raises(HomeAssistantError):
            await home.read_meter(water_meter)
    name = home.issues["other_meter"].translation_placeholders["name"]
    assert name == f"Water ({qualifiers[0]})"
    assert (
        home.get_state(water_meter, "Status").state
        == "Another meter answers in its place"
    )


async def test_bus_outage_sends_one_notification(home, water_meter, bus):
    messages = await set_up_documented_automation(home)
    await bus.unplug()
    await home.wait(1000)
    assert [len(call.data["message"].strip().splitlines()) for call in messages] == [2]


async def test_meter_issue_returns_after_a_bus_outage(home, bus):
    await home.add_bus(meter := WaterMeter("11111111", 1))
    meter.silent = True
    await advance_hours(home, 26)
    await bus.unplug()
    await advance_hours(home, 3)
    assert list(home.issues) == ["bus_silent"]
    await bus.plug()
    await advance_hours(home, 2)
    assert list(home.issues) == ["meter_silent"]


async def test_responding_meter_turns_the_bus_issue_into_meter_issues(
    home, water_meter, bus
):
    bus.meters.clear()
    await advance_hours(home, 26)
    assert list(home.issues) == ["bus_silent"]
    bus.meters.append(WaterMeter("33333333", 3))
    await (await home.open_meter_dialog("manual")).submit(address="3")
    await advance_hours(home, 1)
    assert [i.translation_key for i in ir.async_get(home.hass).issues.values()] == [
        "meter_silent"
    ] * 2


async def test_silence_issue_is_updated_on_rename_and_removal(home, silent_meter):
    set_name_and_area(home, silent_meter, "Shed")
    await home.wait(1)
    assert list(get_attention_reasons(home)) == ["Shed"]
    assert home.issues["meter_silent"].translation_placeholders["name"] == "Shed"
    await home.remove_meter(silent_meter)
    await advance_hours(home, 1)
    assert (home.issues, get_attention_reasons(home)) == ({}, {})


async def test_unpolled_meter_is_not_reported_as_silent(home, water_meter):
    await home.configure_meter(water_meter, interval=0)
    await advance_hours(home, 13)
    await home.reload()
    await advance_hours(home, 13)
    assert (home.issues, get_attention_reasons(home)) == ({}, {})


async def test_radio_meter_out_of_range_is_reported_as_silent(home):
    await home.add_bus(radio := RadioWaterMeter("11111111", 1), WaterMeter("2" * 8, 2))
    radio.is_in_range = False
    await home.skip_time(64 * HOUR)
    await home.reload()
    await advance_hours(home, 1)
    assert (home.issues, get_attention_reasons(home)) == ({}, {})
    await advance_hours(home, 6)
    assert list(home.issues) == ["meter_silent"]
    radio.is_in_range = True
    await home.read_meter(radio)
    assert (home.issues, get_attention_reasons(home)) == ({}, {})


@pytest.mark.parametrize("answer", ["leave", "ignore"])
async def test_ratio_issue_needs_attention_until_resolved_or_ignored(
    home,
    page,  # noqa: F811
    answer,
):
    await home.add_bus(meter := DeltaMeter("11111111", 1, ratio=40))
    await home.configure_meter(meter, interval=0)
    await home.wait(5)
    table = await MeterTable(home, page).open()
    expected_reasons = ["A repair waits for your answer"]
    assert (
        list(get_attention_reasons(home).values())
        == table[meter]["attention"]
        == expected_reasons
    )
    if answer == "ignore":
        issue_id = home.issues["transformer_ratio"].issue_id
        ir.async_ignore_issue(home.hass, "mbus", issue_id, ignore=True)
    else:
        await (await home.open_repair("transformer_ratio")).choose(answer)
    await table.apply_events_after(5)
    assert (get_attention_reasons(home), table[meter]["attention"]) == ({}, [])
