"""Tests that flows apply, report and preserve the user's input."""

from decimal import Decimal
from functools import partial

from homeassistant.components.frontend.storage import async_user_store
from homeassistant.config_entries import ConfigEntryDisabler
from homeassistant.helpers.service import async_get_all_descriptions
from homeassistant.setup import async_setup_component
import pytest

from custom_components.mbus.flows.port_validation import build_bus_title
from simulator import ALD1, ALE3, DeltaMeter, WaterMeter
from tests.home import Dialog
from tests.telegrams import ELECTRICITY, create_replay_meter

from .test_explain_flow import RECORDS, select_value


def get_expanded_sections(dialog):
    return [
        name
        for name, field in dialog.fields.items()
        if not getattr(field, "options", {"collapsed": True})["collapsed"]
    ]


async def clear_address(home, meter, **changes):
    dialog = await home.open_meter_dialog("settings", meter)
    form = dialog.form_defaults
    assert form["advanced"].pop("primary_address") == meter.address
    return await dialog.submit(**form | changes)


async def test_cleared_address_stays_cleared(home, bus, meter):
    assert (await clear_address(home, meter))["reason"] == "reconfigure_successful"
    await home.wait(100)
    await home.reload()
    bus.requests.clear()
    meter.consume(Decimal("0.01"))
    await home.wait(100)
    assert home.get_value(meter, "Energy") == Decimal("1234.57")
    assert meter.address not in {request[2] for request in bus.requests}
    dialog = await home.open_meter_dialog("settings", meter)
    assert "primary_address" not in dialog.form_defaults["advanced"]
    assert await home.call_action("assign_addresses", response=True) == {"changed": []}

    await dialog.submit(advanced={"addressing": "auto"})
    await home.wait(10)
    assert home.get_subentry(meter).data["primary_address"] == meter.address


async def test_required_address_cannot_be_cleared(home):
    old = ALD1("11111111", 1)
    old.secondary_addressing = False
    await home.add_bus(old)
    dialog = await clear_address(home, old)
    assert (dialog.error, get_expanded_sections(dialog)) == (
        "no_primary_address",
        ["advanced"],
    )
    assert home.get_subentry(old).data["primary_address"] == 1


async def test_cleared_address_persists_after_a_validation_error(home, meter):
    dialog = await clear_address(home, meter, interval="2")
    assert dialog.error == "interval_too_short"
    await dialog.submit(**dialog.form_defaults | {"interval": "20"})
    assert home.get_subentry(meter).data["primary_address"] is None


async def test_omitted_address_is_unchanged(home, meter):
    await home.configure_meter(meter, advanced={"first_telegram_only": True})
    assert home.get_subentry(meter).data["primary_address"] == 1


@pytest.mark.parametrize("is_silent", [False, True])
async def test_ratio_applies_immediately_without_polling(home, is_silent):
    await home.add_bus(delta := DeltaMeter("11111111", 1))
    await home.configure_meter(delta, interval=0)
    delta.silent = is_silent
    for ratio in (40, 3, 1):
        await home.configure_meter(
            delta, interval=0, transformers={"current_ratio": ratio}
        )
        for _ in range(2):
            await home.wait(60)
            assert home.get_value(delta, "Power") == DeltaMeter.POWER * ratio
            assert home.get_value(delta, "Energy") == sum(delta.totals.values())
            await home.reload()


async def test_unpolled_meter_is_read_once_after_a_relevant_change(home, meter):
    await home.configure_meter(meter, interval=0)
    before = meter.readouts
    await home.configure_meter(meter, building={"calibrated_until": "2040"})
    await home.wait(600)
    assert meter.readouts == before
    await home.configure_meter(meter, advanced={"month_sensors": True})
    await home.wait(600)
    assert meter.readouts == before + 1


async def test_warning_before_energy_is_multiplied_twice(home):
    await home.add_bus(delta := DeltaMeter("11111111", 1, ratio=40))
    ratios = {"current_ratio": "200/5", "scale_energy": True}
    dialog = await home.configure_meter(delta, transformers=ratios)
    assert dialog.error == "ratio_applied_twice"
    assert dialog["description_placeholders"]["typed"] == "40"
    assert not home.get_subentry(delta).data["scale_energy"]

    await dialog.submit(**dialog.form_defaults)
    assert home.get_subentry(delta).data["scale_energy"]
    assert (await home.configure_meter(delta, interval=60))[
        "reason"
    ] == "reconfigure_successful"


async def test_error_expands_its_section_and_preserves_input(home):
    await home.add_bus(delta := DeltaMeter("11111111", 1))
    dialog = await home.open_meter_dialog("settings", delta)
    form = dialog.form_defaults
    assert get_expanded_sections(dialog) == []
    form["transformers"]["current_ratio"] = "5/200"
    await dialog.submit(**form)
    assert (dialog.error, get_expanded_sections(dialog)) == (
        "invalid_ratio",
        ["transformers"],
    )
    assert dialog.form_defaults == form


@pytest.mark.parametrize("deleted_item", ["meter", "bus"])
@pytest.mark.parametrize(
    ("step", "values"),
    [("settings", {}), ("address", {"address": 5}), ("replace", {"address": "5"})],
)
async def test_meter_flow_aborts_after_deletion(
    hass, home, meter, deleted_item, step, values
):
    dialog = await home.open_meter_dialog(step, meter)
    if deleted_item == "meter":
        await home.remove_meter(meter)
    else:
        await hass.config_entries.async_remove(home.entry.entry_id)
    assert (await dialog.submit(**values))["reason"] == "deleted"
    assert meter.address == 1


async def test_baud_rate_form_defaults_to_the_current_rate(home, bus):
    await home.add_bus(meter := ALD1("11111111", 1), url=await bus.serve_rfc2217())
    dialog = await home.open_meter_dialog("baudrate", meter)
    assert dialog.form_defaults == {"baudrate": "2400"}
    assert (await dialog.submit(**dialog.form_defaults))["reason"] == "unchanged"
    assert meter.baudrate == 2400


async def test_explain_retry_preserves_input(home):
    await home.add_bus(acme := create_replay_meter(RECORDS, "ACM", ELECTRICITY))
    dialog = await select_value(home, acme, "Manufacturer value 05: 2304")
    form = dialog.form_defaults | {
        "quantity": "voltage",
        "factor": "0,1",
        "name": "Mains",
    }
    await (await dialog.submit(**form)).choose("meaning")
    assert dialog.form_defaults == form


async def test_decision_form_shows_one_total_and_has_no_default(home):
    await home.add_bus(delta := DeltaMeter("11111111", 1, variant="T"))
    for tariff in delta.totals:
        delta.totals[tariff] = Decimal(0)
    for _ in range(12):
        await home.wait(30)
        delta.consume(Decimal("0.01"))
    dialog = await home.open_repair("total_fell")
    placeholders = dialog["description_placeholders"]
    assert placeholders["first"].count("→") == 1 < placeholders["totals"].count("→")
    assert "answer" not in dialog.form_defaults


@pytest.mark.parametrize(
    ("profile", "accept_language", "label"),
    [
        ({}, "", "Voltage: 230 V|Energy: 1234.56 kWh"),
        ({}, "de-CH,de;q=0.9", "Spannung: 230 V|Energie: 1234,56 kWh"),
        ({"language": "fr"}, "de", "Tension: 230 V|Énergie: 1234,56 kWh"),
        (
            {"language": "de", "number_format": "quote_decimal"},
            "",
            "Energie: 1234.56 kWh",
        ),
        ({"language": "en", "number_format": "space_comma"}, "", "Energy: 1234,56 kWh"),
    ],
)
async def test_flow_uses_the_language_and_number_format_of_the_user(
    hass, home, meter, hass_client, hass_admin_user, profile, accept_language, label
):
    assert await async_setup_component(hass, "config", {})
    await (await async_user_store(hass, hass_admin_user.id)).async_set_item(
        "language", profile
    )
    client, url = await hass_client(), "/api/config/config_entries/subentries/flow"

    async def send_request(path, **data):
        headers = {"Accept-Language": accept_language}
        return await (await client.post(path, json=data, headers=headers)).json()

    handler, subentry_id = (
        [home.entry.entry_id, "meter"],
        home.get_subentry(meter).subentry_id,
    )
    menu = await send_request(url, handler=handler, subentry_id=subentry_id)
    form = await send_request(f"{url}/{menu['flow_id']}", next_step_id="explain")
    options = form["data_schema"][0]["selector"]["select"]["options"]
    assert set(label.split("|")) <= {option["label"] for option in options}


async def test_device_selectors_list_only_supported_meters(hass, home):
    await home.add_bus(
        ALD1("11111111", 1),
        ALE3("22222222", 2),
        DeltaMeter("33333333", 3),
        DeltaMeter("44444444", 4, variant="T"),
        WaterMeter("55555555", 5),
    )
    actions = (await async_get_all_descriptions(hass))["mbus"]

    def get_selectable_ids(action):
        filters = actions[action]["fields"]["device_id"]["selector"]["device"]["filter"]
        return {
            device.serial_number
            for device in home.devices
            for device_filter in filters
            if (device_filter["manufacturer"], device_filter["model"])
            == (device.manufacturer, device.model)
        }

    assert get_selectable_ids("reset_partial_counter") == {"11111111", "22222222"}
    assert get_selectable_ids("set_tariff") == {"44444444"}


@pytest.mark.parametrize(
    ("name", "title"),
    [
        ("usb-FTDI_FT232R_USB_UART_A1B2C3-if00-port0", "M-Bus FTDI A1B2C3"),
        ("usb-FTDI_Dual_RS232_FT77-if01-port0", "M-Bus FTDI FT77 if01-port0"),
        ("ttyUSB0", "M-Bus ttyUSB0"),
    ],
)
async def test_bus_title_identifies_the_adapter(hass, name, title):
    assert build_bus_title(hass, f"/dev/serial/by-id/{name}") == title


async def start_reconfigure_flow(home):
    return await home.start_flow(
        "serial", source="reconfigure", entry_id=home.entry.entry_id
    )


async def test_reconfigure_warns_if_no_meter_responds_at_the_rate(home, bus):
    await home.add_bus(meter := ALD1("11111111", 1), url=await bus.serve_rfc2217())
    dialog = await (await start_reconfigure_flow(home)).submit(
        device=home.url, baudrate="9600"
    )
    assert dialog.error == "no_meter_answers"
    meter.consume(Decimal("0.01"))
    await home.wait(60)
    assert home.get_value(meter, "Energy") == Decimal("1234.57")

    meter.baudrate = 300
    assert (await dialog.submit(device=home.url, baudrate="300"))["type"] == "abort"
    meter.consume(Decimal("0.01"))
    await home.wait(100)
    assert home.get_value(meter, "Energy") == Decimal("1234.58")


async def test_reconfigure_succeeds_after_the_entry_is_disabled(hass, home, bus):
    await home.add_bus(meter := ALD1("11111111", 1), url=await bus.serve_rfc2217())
    disable = partial(hass.config_entries.async_set_disabled_by, home.entry.entry_id)
    dialog = await start_reconfigure_flow(home)
    await disable(ConfigEntryDisabler.USER)
    meter.baudrate = 9600
    await dialog.submit(device=home.url, baudrate="9600")
    assert dialog["reason"] == "reconfigure_successful"
    meter.consume(Decimal("0.01"))
    await disable(None)
    await home.wait(100)
    assert home.get_value(meter, "Energy") == Decimal("1234.57")


async def test_bus_flows_abort_after_deletion(hass, home, meter):
    reconfigure_dialog, flows = (
        await start_reconfigure_flow(home),
        hass.config_entries.options,
    )
    options = Dialog(hass, flows, await flows.async_init(home.entry.entry_id))
    await hass.config_entries.async_remove(home.entry.entry_id)
    assert (await reconfigure_dialog.submit(device=home.url))["reason"] == "deleted"
    assert (await options.submit(retries=1))["reason"] == "deleted"
