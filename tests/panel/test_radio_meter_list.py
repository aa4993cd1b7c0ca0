"""The meter list of a radio receiver, and keys of 16 digits."""

from decimal import Decimal
import json

from homeassistant.exceptions import ServiceValidationError
from homeassistant.helpers import area_registry as ar
import pytest
from pytest_homeassistant_custom_component.common import async_capture_events

from simulator import ElectricityMeter, RadioMeter, WaterMeter
from tests.billing.test_meter_list import (
    export_meter_list,
    has_effect,
    submit_meter_list,
)

SHORT_KEY = "A1B2C3D4E5F60718"


async def submit_list(page, receiver, text, *, apply=True):
    response = await page.get_result(
        "mbus/list/set", config_entry_id=receiver.entry.entry_id, text=text, apply=apply
    )
    await receiver.home.wait(1)
    return response


async def test_list_adds_meters_before_they_are_heard(hass, home, page, receiver):
    main = RadioMeter(WaterMeter("54120001"), "mode5")
    flat = RadioMeter(WaterMeter("54120002"), "mode7", module_id="88000002")
    text = (
        "ID;Name;Flat;Main meter;Key\n"
        f"88000002;Kitchen;Flat 1;House;{flat.key}\n"
        f"{main.id};House;;;{main.key}\n"
        f"54120003;Diehl;Flat 2;{main.id};{SHORT_KEY}\n"
    )
    preview = await submit_list(page, receiver, text, apply=False)
    assert preview["new_meters"] == ["88000002", main.id, "54120003"]
    assert [(c["field"], c["new"]) for c in preview["changes"]][:4] == [
        ("name", "Kitchen"),
        ("area", "Flat 1"),
        ("main_meter", "House"),
        ("key", None),
    ]
    assert not receiver.entry.subentries
    assert await submit_list(page, receiver, text) == preview | {"applied": True}
    assert "54120003,Diehl,Flat 2,54120001" in await export_meter_list(home)

    for meter in (main, flat):
        await receiver.transmit(meter)
        assert home.get_value(meter, "Volume") == Decimal("456.789")
    device = home.get_device(flat)
    assert device.name_by_user == "Kitchen"
    assert ar.async_get(hass).async_get_area(device.area_id).name == "Flat 1"
    assert not has_effect(await submit_list(page, receiver, text, apply=False))
    exported = await export_meter_list(home)
    await hass.config_entries.async_reload(receiver.entry.entry_id)
    await home.wait(1)
    assert await export_meter_list(home) == exported
    # The module's ID must not add the meter again while it is not heard.
    assert (await submit_list(page, receiver, text))["new_meters"] == []


@pytest.mark.parametrize(
    ("text", "code"),
    [
        (f"ID;Key\n54120002;\n54120001;{'AB' * 16}", "wrong_key"),
        ("ID;Name\n54120002;A\n54120002;B", "id_twice"),
        ("ID;Main meter\n54120002;54120003\n54120003;54120002", "circle"),
        ("ID;Role\n54120002;Grid", "not_heard"),
        ("ID;Ratio\n54120002;40", "not_heard"),
        ("ID\n" + "\n".join(str(54130000 + n) for n in range(251)), "too_many"),
    ],
    ids=lambda value: value[:12],
)
async def test_list_with_an_error_adds_no_meter(page, receiver, text, code):
    await receiver.transmit(RadioMeter(WaterMeter("54120001"), "mode5"))
    response = await submit_list(page, receiver, text)
    assert {error["code"] for error in response["errors"]} == {code}
    assert not receiver.entry.subentries


async def test_interval_is_kept_when_the_medium_is_learned(home, page, receiver):
    await submit_list(page, receiver, "ID;Interval\n54120001;60\n54120002;")
    await export_meter_list(home)
    for meter_id in ("54120001", "54120002"):
        await receiver.transmit(RadioMeter(ElectricityMeter(meter_id)))
    rows = (await export_meter_list(home)).splitlines()[1:]
    assert [row.split(",")[4] for row in rows] == ["60", "10"]


async def test_meter_of_another_entry_is_not_added(home, page, add_receiver):
    await home.add_bus(WaterMeter("54120001", 1))
    response = await submit_list(page, await add_receiver(), "ID\n54120001\n54120002")
    assert response["not_found"] == ["54120001"]
    assert response["new_meters"] == ["54120002"]


async def test_short_key_is_refused_by_the_action_and_never_quoted(
    hass, home, page, receiver
):
    events, key_bytes = (
        async_capture_events(hass, "call_service"),
        bytes.fromhex(SHORT_KEY),
    )
    for cell in (
        *(SHORT_KEY, SHORT_KEY.lower(), SHORT_KEY[:-1], SHORT_KEY.replace("0", "O")),
        *(key_bytes.hex(" "), key_bytes.hex("-", 2), key_bytes.hex(" ", 4)),
        *(f'="{SHORT_KEY}"', f"0x{SHORT_KEY}", f"Key: {SHORT_KEY}"),
        '"{}"'.format(", ".join(f"0x{byte:02x}" for byte in key_bytes)),
    ):
        for header in ("ID;Key", "ID;Remark", "ID;Main meter", "no header"):
            with pytest.raises(ServiceValidationError) as error:
                await submit_meter_list(home, f"{header}\r\n12345678;{cell}\r\n")
            assert error.value.translation_key == "list_key_in_action"
        for text in (
            f"ID;Name\n{cell};A\n{cell};B",
            f"ID;Name;Area;Main meter;Interval;Ratio;Role;Eichfrist\n1{f';{cell}' * 7}",
        ):
            response = await submit_list(page, receiver, text, apply=False)
            errors = json.dumps(response["errors"]).upper()
            assert response["errors"]
            assert "A1" not in errors
    long_list = "ID;Key\n" + "12345678;\n" * 2000 + f"12345679;{SHORT_KEY}"
    with pytest.raises(ServiceValidationError, match="encryption key"):
        await submit_meter_list(home, long_list)
    assert not events


async def test_action_takes_secondary_addresses(home, receiver):
    text = (
        "ID;Main meter;Period\n541200012D4D0107;;01.01.2026 - 31.12.2026\n"
        "54120002.2D4D.01.07;541200012D4D0107;2026-01-01 12:00:00"
    )
    assert (await submit_meter_list(home, text, apply=True))["applied"]
    assert len(receiver.entry.subentries) == 2
