"""The meter list, from what an installer sends to the meters' settings."""

from base64 import b64encode
import json

from homeassistant.core import Context
from homeassistant.exceptions import ServiceValidationError, Unauthorized
from homeassistant.helpers import area_registry as ar, device_registry as dr
import pytest
from pytest_homeassistant_custom_component.common import async_capture_events

from simulator import ALD1, Bus, Replay, WaterMeter
from tests.home import Home
from tests.panel.conftest import PanelClient
from tests.telegrams import build_frame
from tests.test_encryption import KEY, OTHER_KEY, build_encrypted_frames

MAIN_ID, COLD_WATER_ID, SHORT_ID = "63015500", "63015520", "00000047"
GERMAN_CSV = f"Zählernummer;Name;Wohnung\r\n{COLD_WATER_ID};Küche;Süd 1\r\n"


@pytest.fixture
async def meters(home):
    meters = [
        WaterMeter(id_, n)
        for n, id_ in enumerate((MAIN_ID, COLD_WATER_ID, SHORT_ID), 1)
    ]
    await home.add_bus(*meters)
    return meters


@pytest.fixture
def page(home, hass_admin_user):
    page = PanelClient(home, hass_admin_user)
    yield page
    page.close()


async def submit_meter_list(home, text, *, apply=False):
    response = await home.call_action(
        "set_meter_list", response=True, text=text, apply=apply
    )
    await home.wait(1)
    return response


async def get_changes(home, text, *, apply=False):
    response = await submit_meter_list(home, text, apply=apply)
    assert response["errors"] == [], text
    return [(item["id"], item["field"], item["new"]) for item in response["changes"]]


async def get_errors(home, text):
    response = await submit_meter_list(home, text, apply=True)
    assert not response["applied"], text
    return [(item["line"], item["code"]) for item in response["errors"]]


def has_effect(response):
    """Whether `response` reports anything but the list's layout."""
    return any(
        value
        for key, value in response.items()
        if key not in ("columns", "empty_area_lines")
    )


async def export_meter_list(home):
    """The list, which must read back with no change."""
    text = (await home.call_action("get_meter_list", response=True))["text"]
    response = await submit_meter_list(home, text)
    assert not has_effect(response), (text, response)
    return text


async def test_preview_then_apply(hass, home, meters):
    main, cold, short = meters
    areas = ar.async_get(hass)
    cellar = areas.async_create("Cellar", aliases={"Basement"})
    untouched = home.get_subentry(short).data
    text = (
        "ID,Name,Flat,Main meter,Interval (min),Calibrated until\n"
        f"{COLD_WATER_ID},Cold water,Flat 1,House,60,2029\n"
        f"{MAIN_ID},House,basement,,15,\n"
        "63015620,Cold water 2,Flat 2,House,,\n"
    )
    preview = await submit_meter_list(home, text)
    assert [(c["id"], c["field"], c["old"], c["new"]) for c in preview["changes"]] == [
        (COLD_WATER_ID, "name", home.get_device(cold).name, "Cold water"),
        (COLD_WATER_ID, "area", None, "Flat 1"),
        (COLD_WATER_ID, "main_meter", None, "House"),
        (COLD_WATER_ID, "interval", 900, 3600),
        (COLD_WATER_ID, "calibrated_until", None, "2029-12-31"),
        (MAIN_ID, "name", home.get_device(main).name, "House"),
        (MAIN_ID, "area", None, "Cellar"),
    ]
    assert preview["changes"][0]["device_id"] == home.get_device(cold).id
    assert preview | {"changes": [], "columns": []} == {
        "changes": [],
        "columns": [],
        "skipped_lines": [],
        "empty_area_lines": [],
        "areas_merged": False,
        "new_areas": ["Flat 1"],
        "new_meters": [],
        "not_found": ["63015620"],
        "not_listed": [SHORT_ID],
        "errors": [],
        "applied": False,
    }
    assert len(areas.areas) == 1

    assert await submit_meter_list(home, text, apply=True) == preview | {
        "applied": True
    }
    device, subentry = home.get_device(cold), home.get_subentry(cold)
    assert device.name_by_user == subentry.title == "Cold water"
    assert areas.async_get_area(device.area_id).name == "Flat 1"
    assert home.get_device(main).area_id == cellar.id
    assert subentry.data["main_meter"] == home.get_subentry(main).unique_id
    assert home.get_subentry(short).data is untouched
    assert await get_changes(home, text) == []
    assert await get_changes(home, f"ID;Area;Name\n{COLD_WATER_ID};FLAT1;-") == []
    row = f"{COLD_WATER_ID},Cold water,Flat 1,{MAIN_ID},3600,2029-12-31,,,"
    assert f"\n{row}," in await export_meter_list(home)


async def test_list_formats_and_encodings(home, meters):
    for text in (
        *(GERMAN_CSV.replace(";", separator) for separator in "\t;,|"),
        GERMAN_CSV.replace("\r\n", "\r"),
        f"\ufeffsep=;\nZähler\nHaus 3; Stand 2026\n;;\n{GERMAN_CSV}\nSeite 1",
        f"{GERMAN_CSV}\ufeff{GERMAN_CSV.splitlines()[0].upper()}\nSumme:;1",
        GERMAN_CSV.encode("utf-8-sig").decode("cp1252"),
        GERMAN_CSV.encode("utf-16").decode("cp1252"),
        GERMAN_CSV.replace("ä", "\ufffd"),
        "Nr.;ZAEHLER-NR.;Raum;Wohnung;Name;Typ\n"
        f'1;"{COLD_WATER_ID}";Bad;Süd 1; "Küche" ;x',
        f"Logement\tN° de série\tNom\n1er étage\nSüd 1\t{COLD_WATER_ID}\tKüche",
        "| Serial No. | Name | Area |\n|---|---|---|\n"
        f"| {COLD_WATER_ID} | Küche | Süd 1 |",
    ):
        expected = [(COLD_WATER_ID, "name", "Küche"), (COLD_WATER_ID, "area", "Süd 1")]
        assert await get_changes(home, text) == expected, text
    utf_16 = f"ID\tName\r\n{COLD_WATER_ID}\tBad".encode("utf-16").decode(
        errors="replace"
    )
    assert await get_changes(home, utf_16) == [(COLD_WATER_ID, "name", "Bad")]


async def test_panel_decodes_list_files(meters, page):
    async def decode_file(data):
        result = await page.get_result(
            "mbus/list/decode", data=b64encode(data).decode()
        )
        return result["text"]

    for text in (
        GERMAN_CSV,
        "ID;Name\r\n47;Straße 5 €",
        "N° de série\tNom\n47\tCœur de l\u2019étage",
        "ID;Nom;Logement\n" + "".join(f"{n};Pièce à côté;N° {n}\n" for n in range(250)),
    ):
        for encoding in (
            "utf-8",
            "utf-8-sig",
            "utf-16",
            "utf-16-le",
            "utf-16-be",
            "cp1252",
        ):
            assert await decode_file(text.encode(encoding)) == text, encoding
    assert await decode_file(b"1" * 1_000_001) is None
    assert await page.get_result("mbus/list/decode", data="?") == {"text": None}


async def test_stray_quote_affects_only_its_row(home, meters):
    text = f'ID;Name\n47;"A\n{MAIN_ID};"B"\nunknown;C'
    assert await get_errors(home, text) == [(2, "open_quote"), (4, "invalid_id")]
    text = 'ID;Name\n"47";"Old" kitchen'
    assert await get_changes(home, text) == [(SHORT_ID, "name", '"Old" kitchen')]


async def test_cell_formats(home, meters):
    for meter, spellings in {
        SHORT_ID: ("47", '="0047"', "'0047", "47.0", "0000 0047", "address 3"),
        COLD_WATER_ID: (
            "63015520.0",
            "63.015.520",
            "63,015,520",
            "63'015'520",
            "SN 6301 5520",
        ),
    }.items():
        for text in spellings:
            assert await get_changes(home, f"ID;Name\n{text};A") == [
                (meter, "name", "A")
            ]
    for header, text, seconds in (
        ("Interval", "0", 0),
        ("Interval", "3 600", 3600),
        ("Interval", "0:05:00", 300),
        ("Intervall in Minuten", "1,5", 90),
        ("Interval [h]", "10 min", 600),
    ):
        changes = await get_changes(home, f"ID;{header}\n47;{text}")
        assert changes == [(SHORT_ID, "interval", seconds)]
    for other, day in (("31/12/2029", "2029-02-01"), ("12/31/2029", "2029-01-02")):
        changes = await get_changes(home, f"ID;Eichfrist\n47;01/02/2029\n9;{other}")
        assert changes == [(SHORT_ID, "calibrated_until", day)]


async def test_rejected_list_changes_nothing(home, meters):
    start = f'ID;Name;Main meter;Interval;Geeicht bis\n\n{MAIN_ID};"New\nname"\n'
    for row, code in {
        "6.30E+07;A": "rounded_id",
        "6,3E+07": "rounded_id",
        "47;;6,3E+07": "rounded_id",
        "6301 5500;A": "id_twice",
        "address 1;A": "id_twice",
        "unknown;A": "invalid_id",
        "1234.5;A": "invalid_id",
        f"{COLD_WATER_ID},Other separator": "invalid_id",
        ";A;;60": "no_id",
        "47;K\ufffdche": "garbled",
        f"47;{'x' * 256}": "long_name",
        '47;"A': "open_quote",
        "47;A;;;;B": "extra_cells",
        "47;;00000047": "own_main",
        "47;;99": "unknown_main",
        "47;New name;New name": "unclear_main",
        "47;;;4": "invalid_interval",
        "47;;;25 h": "invalid_interval",
        "47;;;;soon": "invalid_date",
        "47;;;;01/02/2029": "unclear_date",
    }.items():
        assert await get_errors(home, start + row) == [(5, code)], row
    for text, code in {
        "": "no_header",
        "Nr.;Name\n47;A": "no_header",
        "ID;Name;Serial number\n47;A;48": "column_twice",
        "PK\x03\x04\x14": "workbook",
        bytes.fromhex("D0CF11E0A1B11AE1").decode(errors="replace"): "workbook",
        start + "ü" * 500_000: "too_large",
    }.items():
        assert await get_errors(home, text) == [(1, code)]
    assert home.get_device(meters[0]).name_by_user is None
    with pytest.raises(ServiceValidationError, match=r"line 5.*6\.30E\+07"):
        await home.call_action("set_meter_list", text=f"{start}6.30E+07;A")


async def test_main_meters(hass, home, meters):
    header = "ID;Main meter;Name\n"
    assert (
        await get_changes(home, f"{header}47;99\n{COLD_WATER_ID};Missing\n99;;Missing")
        == []
    )
    await get_changes(
        home, f"{header}47;{COLD_WATER_ID}\n{COLD_WATER_ID};{MAIN_ID}", apply=True
    )
    assert await get_errors(home, f"{header}{MAIN_ID};47") == [(2, "circle")]
    async with Bus() as bus:
        other = Home(hass, bus)
        await other.add_bus(WaterMeter("55555555", 1))
        await get_changes(home, f"{header}{MAIN_ID};55555555", apply=True)
        assert ",55555555," in await export_meter_list(home)
        assert await get_errors(other, f"{header}55555555;47") == [(2, "circle")]
        await hass.config_entries.async_unload(other.entry.entry_id)
    await export_meter_list(home)


async def submit_in_panel(home, page, text):
    return await page.get_result(
        "mbus/list/set", config_entry_id=home.entry.entry_id, text=text, apply=True
    )


async def test_action_refuses_keys_before_the_call_is_an_event(hass, home, caplog):
    await home.add_bus(Replay(build_encrypted_frames(5), 1))
    caplog.set_level("DEBUG")
    events, key_bytes = async_capture_events(hass, "call_service"), bytes.fromhex(KEY)
    for cell in (
        *(KEY, KEY.lower(), KEY[:-1], f"{KEY[:15]}O{KEY[17:]}"),
        *(key_bytes.hex(" "), key_bytes.hex("-", 2), f'="{KEY}"'),
        '"{}"'.format(", ".join(f"0x{byte:02x}" for byte in key_bytes)),
    ):
        for header in ("ID;Key", "ID;Remark", "no header"):
            with pytest.raises(ServiceValidationError) as error:
                await submit_meter_list(home, f"{header}\r\n12345678;{cell}\r\n")
            assert error.value.translation_key == "list_key_in_action"
    assert not events
    assert KEY[:8] not in caplog.text.upper()
    row = '"12345678";"A";63015500;3600;2029-12-31;2020-01-01;;"B"'
    header = "ID;Name;Main meter;Interval;Eichfrist;Valid from;Key;Area"
    await submit_meter_list(home, f"{header}\n{row}")
    assert len(events) == 1


async def test_key_is_applied_and_never_exposed(home, page, caplog):
    await home.add_bus(Replay(build_encrypted_frames(5), 1))
    spaced, mistyped = bytes.fromhex(KEY).hex(" "), f"{KEY[:15]}O{KEY[17:]}"
    texts = [f"ID;Key\n12345678;{key}" for key in (OTHER_KEY, mistyped)]
    for key in (KEY, spaced, mistyped):
        texts.append(f"ID;Name\n{key};A")
        for column in ("Name", "Area", "Main meter", "Interval", "Eichfrist"):
            texts.append(f"ID;{column}\n12345678;{key}")
    responses = [await submit_in_panel(home, page, text) for text in texts]
    assert all(response["errors"] for response in responses)
    assert responses[0]["errors"][0]["code"] == "wrong_key"
    assert home.sensors == []

    responses.append(await submit_in_panel(home, page, f"ID;Key\n12345678;{spaced}"))
    (change,) = responses[-1]["changes"]
    assert (change["field"], change["old"], change["new"]) == ("key", None, None)
    await home.wait(30)
    assert home.sensors
    logged = [r.getMessage() for r in caplog.records if "mbus" in r.name]
    output = (
        json.dumps([responses, await export_meter_list(home), logged])
        .upper()
        .replace(" ", "")
    )
    assert KEY[:8] not in output
    assert OTHER_KEY[:8] not in output


async def test_export_round_trips_any_name(hass, home, meters):
    for name, cell in {
        "=1+1": "'=1+1",
        "'=1": "''=1",
        "'t Huis": "'t Huis",
        "-": "'-",
        "3.1": '"=""3.1"""',
        "12": "12",
        'A "b"; c,\td\ne': '"A ""b""; c, d e"',
        "KÃ¼che": "KÃ¼che",
        "K\ufffdche": "K\ufffdche",
    }.items():
        area = ar.async_get(hass).async_create(name)
        dr.async_get(hass).async_update_device(
            home.get_device(meters[2]).id, name_by_user=name, area_id=area.id
        )
        await home.wait(1)
        assert f'"=""{SHORT_ID}""",{cell},{cell},,900,,,,,' in await export_meter_list(
            home
        )


async def test_meters_with_duplicate_or_missing_id(home):
    plain = build_frame("0C 13 67452301")
    nameless = type(plain)(plain.control, 5, 0x78, bytes.fromhex("0C13 67452301"))
    await home.add_bus(
        ALD1(COLD_WATER_ID, 1),
        WaterMeter(COLD_WATER_ID, 2),
        Replay([bytes(nameless)], 5),
    )
    rows = (await export_meter_list(home)).splitlines()[1:]
    first, second, third = (row.split(",")[0].strip('="') for row in rows)
    assert (len(first), len(second), third) == (16, 16, "address 5")
    assert await get_errors(home, f"ID;Name\n{COLD_WATER_ID};A") == [(2, "shared_id")]
    text = f"ID;Main meter\n{first};address 5\naddress 5;{second}"
    assert len(await get_changes(home, text, apply=True)) == 2
    await export_meter_list(home)


async def test_panel_commands(home, meters, page):
    bus = {"config_entry_id": home.entry.entry_id}
    for language in ("de", "fr"):
        text = (await page.get_result("mbus/list/get", **bus, language=language))[
            "text"
        ]
        assert not has_effect(await page.get_result("mbus/list/set", **bus, text=text))
        text = f"{text.splitlines()[0]}\n47;A;B;{MAIN_ID};60;2029"
        assert (
            len((await page.get_result("mbus/list/set", **bus, text=text))["changes"])
            == 5
        )
    response = await page.get_result(
        "mbus/list/set", **bus, text="ID\n47\n47", language="de"
    )
    assert "00000047 steht schon in Zeile 2" in response["errors"][0]["cause"]

    async def add_listed_meter():
        reply = await page.send("mbus/list/add", **bus, meter_id="63015620")
        return reply.get("error", {}).get("translation_key")

    assert await add_listed_meter() == "no_answer"
    home.bus.meters.append(WaterMeter("63015620", 9))
    assert await add_listed_meter() is None
    assert await add_listed_meter() == "list_already_added"
    assert len(home.devices) == 4
    assert await get_changes(home, "ID;Name\n63015620;A") == [("63015620", "name", "A")]


async def test_only_for_administrators(hass, home, meters, hass_read_only_user):
    bus = {"config_entry_id": home.entry.entry_id}
    context = Context(user_id=hass_read_only_user.id)
    for action, data in (("get_meter_list", {}), ("set_meter_list", {"text": ""})):
        with pytest.raises(Unauthorized):
            await hass.services.async_call(
                "mbus", action, bus | data, True, context, return_response=True
            )
