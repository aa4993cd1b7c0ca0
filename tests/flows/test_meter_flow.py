"""Tests of the subentry flows that add, configure, replace and remove a meter."""

import asyncio
from datetime import timedelta
from decimal import Decimal

from homeassistant.data_entry_flow import FlowResultType
from homeassistant.util import dt as dt_util
import pytest

from custom_components.mbus.registry.assignments import get_assignments
from simulator import ALD1, ALE3, DeltaMeter, WaterMeter
from tests.history.journal_file import execute_sql


async def test_scan_shares_the_connection_while_polling_continues(home, bus, meter):
    bus.meters += [ALE3("22222222", 2), ALD1("33333333")]
    connections, readouts = bus.connections, meter.readouts
    dialog = await (await home.open_meter_dialog("scan")).send(method="both")
    await asyncio.sleep(15)
    meter.consume(Decimal("0.01"))
    await asyncio.sleep(32)
    assert home.get_value(meter, "Energy") == Decimal("1234.57")
    assert (await dialog.send())["type"] is FlowResultType.SHOW_PROGRESS
    await home.wait(30)
    await dialog.refresh()
    assert len(dialog.labels) == 2
    await dialog.submit()
    await home.wait(10)
    assert home.get_value(bus.meters[1], "Energy") == Decimal("14691.45")
    assert home.get_value(bus.meters[2], "Energy") == Decimal("1234.56")
    assert bus.connections == connections
    assert meter.readouts > readouts
    assert bus.violations == 0


async def test_scan_without_new_meters_adds_nothing(home, bus, meter):
    dialog = await home.open_meter_dialog("scan")
    assert (await dialog.submit(method="secondary")).error == "no_new_meters"
    bus.meters.append(ALE3("22222222", 2))
    await dialog.submit(method="secondary")
    assert (await dialog.submit(meters=[]))["reason"] == "nothing_added"


@pytest.mark.parametrize(
    "text",
    ["98", " 0x62", "8524679e", "8524 679E", "0x8524679E", "8524679e434c1602"],
)
async def test_manual_address_notations_are_accepted(home, bus, meter, text):
    bus.meters.append(new := ALE3("8524679E", 98))
    bus.requests.clear()
    await (await home.open_meter_dialog("manual")).submit(address=text)
    assert len(bus.requests) < 10
    await home.wait(10)
    assert home.get_value(new, "Energy") == Decimal("14691.45")
    assert home.get_subentry(new).data["primary_address"] == 98


async def test_manual_address_errors_are_reported(home, bus, meter):
    bus.meters += [ALE3("22222222", 5), ALD1("33333333", 5)]
    dialog = await home.open_meter_dialog("manual")
    for text, error in {
        "251": "invalid_address",
        "meter": "invalid_address",
        "9": "no_answer",
        "5": "damaged_answer",
        "11111111": "already_configured",
    }.items():
        assert (await dialog.submit(address=text)).error == error
    await dialog.submit(address="22222222")
    assert dialog["type"] is FlowResultType.CREATE_ENTRY


async def test_flow_aborts_if_the_entry_is_not_loaded(hass, home, meter):
    dialog = await home.open_meter_dialog("manual")
    await hass.config_entries.async_unload(home.entry.entry_id)
    assert (await dialog.submit(address="2"))["reason"] == "bus_not_loaded"


async def test_interval_sets_the_readout_frequency(home, meter):
    assert (await home.configure_meter(meter, interval=4)).error == "interval_too_short"
    for interval, readouts in ((5, 120), (300, 2), (0, 0)):
        await home.configure_meter(meter, interval=interval)
        await home.wait(2)
        before = meter.readouts
        await home.wait(600)
        assert meter.readouts - before == readouts
    await home.read_meter(meter)
    assert meter.readouts == before + 1


@pytest.mark.parametrize(
    ("addressing", "address"), [("secondary", 253), ("primary", 1)]
)
async def test_addressing_mode_selects_the_request_address(
    home, bus, meter, addressing, address
):
    await home.configure_meter(meter, advanced={"addressing": addressing})
    await home.read_meter(meter)
    assert bus.requests[-1][2] == address


async def test_unsupported_addressing_mode_is_rejected(home, bus):
    old = ALD1("11111111", 1)
    old.secondary_addressing = False
    await home.add_bus(old)
    dialog = await home.configure_meter(old, advanced={"addressing": "secondary"})
    assert dialog.error == "no_secondary_address"

    subentry = home.get_subentry(old)
    home.hass.config_entries.async_update_subentry(
        home.entry, subentry, data=subentry.data | {"primary_address": None}
    )
    dialog = await home.configure_meter(old, advanced={"addressing": "primary"})
    assert dialog.error == "no_primary_address"


async def test_externally_changed_address_and_rate_can_be_configured(home, bus):
    meter = ALD1("11111111", 1)
    meter.secondary_addressing = False
    await home.add_bus(meter, url=await bus.serve_rfc2217())
    meter.address, meter.baudrate = 9, 9600
    await home.configure_meter(
        meter, advanced={"primary_address": 9, "baudrate": "9600"}
    )
    await home.read_meter(meter)
    assert bus.requests[-1][2] == 9


async def test_first_telegram_only(home):
    await home.add_bus(delta := DeltaMeter("11111111", 1))
    await home.configure_meter(delta, advanced={"first_telegram_only": True})
    response = await home.call_action("read_meter", delta, response=True)
    assert len(response["telegrams"]) == 1
    assert home.get_value(delta, "Power") == "unknown"


@pytest.mark.parametrize(
    ("mode", "expected"),
    [
        ("plain", "68 03 03 68 53 01 50 a4 16"),
        ("subcode_0", "68 04 04 68 53 01 50 00 a4 16"),
    ],
)
async def test_application_reset_before_reading(home, bus, meter, mode, expected):
    await home.configure_meter(
        meter, advanced={"application_reset": mode, "addressing": "primary"}
    )
    await home.read_meter(meter)
    assert bytes.fromhex(expected) in bus.requests
    assert meter.partials[1] == Decimal("234.56")


async def test_changing_ratios_accumulates_no_consumption(recorded_home):
    home = recorded_home
    await home.add_bus(delta := DeltaMeter("11111111", 1))
    ratios = {"current_ratio": 50, "voltage_ratio": 6, "scale_energy": False}
    await home.configure_meter(delta, transformers=ratios)
    delta.consume(Decimal("0.1"))
    await home.wait(60)
    assert home.get_value(delta, "Voltage L1") == 230 * 6
    assert home.get_value(delta, "Current L1") == Decimal("8.86") * 50
    assert home.get_value(delta, "Power") == 4000 * 300
    assert home.get_value(delta, "Frequency") == Decimal("49.98")
    assert home.get_value(delta, "Energy") == Decimal("10001.20")

    await home.configure_meter(delta, transformers=ratios | {"scale_energy": True})
    await home.wait(60)
    assert home.get_value(delta, "Energy") == Decimal("10001.20")
    delta.consume(Decimal("0.02"))
    await home.wait(60)
    await home.reload()
    await home.configure_meter(
        delta, transformers={"current_ratio": 1, "voltage_ratio": 1}
    )
    await home.wait(60)
    delta.consume(Decimal("0.03"))
    assert await home.get_long_term_sums(home.get_entity_id(delta, "Energy")) == [
        Decimal("6.13")
    ]
    assert home.get_value(delta, "Energy (meter display)") == Decimal("10001.25")


def get_day(days_ago):
    return dt_util.now().date() - timedelta(days=days_ago)


def get_dated_ratios(home, meter):
    """Return the stored energy ratios of `meter`, each after its age in days."""
    unique_id = home.get_subentry(meter).data["key"]
    today = dt_util.start_of_local_day().timestamp()
    return [
        (round((today - valid_from) / 86400) if valid_from else None, ratio)
        for valid_from, ratio in get_assignments(home.hass, unique_id).get_ratios(
            unique_id
        )
    ]


@pytest.mark.parametrize(
    ("submissions", "expected"),
    [
        ([(40, None)], [(None, 40)]),
        ([(400, None), (40, None)], [(None, 40)]),
        ([(40, 9)], [(None, 1), (9, 40)]),
        ([(40, 0)], [(None, 1), (0, 40)]),
        ([(400, 9), (40, 9)], [(None, 1), (9, 40)]),
        ([(20, None), (40, 9), (50, 3)], [(None, 20), (9, 40), (3, 50)]),
        ([(40, 9), (40, None)], [(None, 40)]),
        ([(20, None), (40, 9), (40, 3)], [(None, 20), (3, 40)]),
        ([(20, None), (40, 3), (40, 9)], [(None, 20), (9, 40)]),
        ([(40, None), (40, 3)], [(None, 1), (3, 40)]),
    ],
)
async def test_ratio_applies_from_its_date(home, submissions, expected):
    await home.add_bus(delta := DeltaMeter("11111111", 1))
    for ratio, days_ago in submissions:
        section = {"current_ratio": ratio, "voltage_ratio": 1, "scale_energy": True}
        if days_ago is not None:
            section["valid_from"] = f"{get_day(days_ago):%d.%m.%Y}"
        dialog = await home.configure_meter(delta, transformers=section)
        assert dialog["reason"] == "reconfigure_successful"
    assert get_dated_ratios(home, delta) == expected

    # Neither the prefilled form nor one without the section changes anything.
    dialog = await home.open_meter_dialog("settings", delta)
    prefilled = dialog.form_defaults["transformers"].get("valid_from")
    assert prefilled == (None if days_ago is None else str(get_day(days_ago)))
    await dialog.submit(**dialog.form_defaults)
    await home.configure_meter(delta, interval=60)
    assert get_dated_ratios(home, delta) == expected


async def test_prefilled_day_keeps_the_time_at_which_the_meter_changed(home):
    await home.add_bus(delta := DeltaMeter("11111111", 1, ratio=40))
    await home.wait(600)
    delta.ratio = 1
    await home.wait(600)
    unique_id = home.get_subentry(delta).unique_id
    _, (changed_at, ratio) = get_assignments(home.hass, unique_id).get_ratios(unique_id)
    assert ratio == 40
    assert changed_at == pytest.approx(dt_util.now().timestamp() - 600, abs=60)
    dialog = await home.open_meter_dialog("settings", delta)
    values = dialog.form_defaults
    values["transformers"]["current_ratio"] = "50"
    await dialog.submit(**values)
    ratios = get_assignments(home.hass, unique_id).get_ratios(unique_id)
    assert ratios == [(0, 1), (changed_at, 50)]


async def test_invalid_ratio_date_saves_nothing(home):
    await home.add_bus(delta := DeltaMeter("11111111", 1))
    for text, error in {
        str(get_day(-1)): "future_date",
        "01/02/2020": "invalid_date",
        "15 Foo 2020": "invalid_date",
    }.items():
        section = {"current_ratio": 40, "scale_energy": True, "valid_from": text}
        assert (await home.configure_meter(delta, transformers=section)).error == error
    assert get_dated_ratios(home, delta) == [(None, 1)]
    assert home.get_subentry(delta).data["current_ratio"] == "1"


async def test_only_an_electricity_meter_has_a_role(home):
    await home.add_bus(meter := ALE3("11111111", 1), water := WaterMeter("22222222", 2))
    await home.configure_meter(meter, building={"role": "grid"})
    await home.configure_meter(meter, building={"calibrated_until": "2040"})
    dialog = await home.open_meter_dialog("settings", meter)
    assert dialog.form_defaults["building"]["role"] == "grid"
    dialog = await home.open_meter_dialog("settings", water)
    assert "role" not in dialog.form_defaults["building"]


async def test_direct_meter_has_no_ratios(home, meter):
    assert (
        "transformers" not in (await home.open_meter_dialog("settings", meter)).fields
    )


async def test_replace_from_the_settings(home, bus, meter):
    entity_id, device = home.get_entity_id(meter, "Energy"), home.get_device(meter)
    bus.meters[:] = [new := ALE3("22222222"), WaterMeter("33333333", 3)]
    dialog = await home.open_meter_dialog("replace", meter)
    assert (await dialog.submit(address="1")).error == "no_answer"
    assert (await dialog.submit(address="3")).error == "different_kind"
    await dialog.submit(address="22222222")
    assert "22222222" in dialog["description_placeholders"]["found"]
    assert (await dialog.submit())["reason"] == "replaced"
    assert home.hass.states.get(entity_id).state == "1234.56"
    new.consume(Decimal("0.05"), 2)
    await home.wait(60)
    assert home.hass.states.get(entity_id).state == "1234.61"
    assert home.get_device(new).id == device.id
    assert (home.get_device(new).model, home.get_device(new).name) == (
        "ALE3",
        "Saia-Burgess ALE3 22222222",
    )


async def test_replace_a_meter_without_an_id(home, bus):
    await home.add_bus(old := ALD1("00000000", 1))
    bus.meters[:] = [new := ALD1("00000000", 1)]
    new.totals[1] = Decimal(5)
    dialog = await home.open_meter_dialog("replace", old)
    await (await dialog.submit(address="1")).submit()
    new.consume(Decimal("0.05"))
    await home.wait(60)
    assert home.get_value(new, "Energy") == Decimal("1234.61")


async def test_removed_meter_is_not_read_but_stays_in_the_journal(
    hass, home, bus, meter
):
    query = "SELECT removed_at IS NOT NULL FROM meters"
    await home.wait(200)
    assert await execute_sql(home, query) == [(False,)]
    await home.remove_meter(meter)
    bus.requests.clear()
    await home.wait(100)
    assert (home.devices, bus.requests, hass.states.async_all("sensor")) == ([], [], [])
    assert await execute_sql(home, query) == [(True,)]


async def test_reset_before_reading_skips_an_unexpected_meter(home, bus):
    await home.add_bus(configured := ALD1("11111111", 1))
    await home.configure_meter(
        configured, interval=30, advanced={"application_reset": "plain"}
    )
    await home.wait(60)
    configured.address = 2
    bus.meters.append(other := ALD1("22222222", 1))
    other.access_number = 100
    await home.wait(100)
    assert other.access_number >= 100


async def test_application_reset_restores_values(home, meter):
    meter.needs_application_reset = True
    await home.wait(200)
    assert home.get_value(meter, "Energy") == "unknown"
    await home.configure_meter(meter, advanced={"application_reset": "plain"})
    await home.wait(35)
    assert home.get_value(meter, "Energy") == Decimal("1234.56")


async def test_unloading_aborts_a_scan(hass, home, bus, meter):
    dialog = await (await home.open_meter_dialog("scan")).send()
    await asyncio.sleep(5)
    assert await hass.config_entries.async_unload(home.entry.entry_id)
    await home.wait(1)
    await dialog.refresh()
    assert (dialog["reason"], bus.clients) == ("bus_not_loaded", 0)
