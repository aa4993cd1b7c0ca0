"""Meter lists as installers lay them out: headers, merged cells and footers."""

from homeassistant.helpers import area_registry as ar
import pytest

from simulator import HeatMeter, WaterMeter
from tests.panel.conftest import PanelClient

from .test_meter_list import (
    export_meter_list,
    get_changes,
    get_errors,
    submit_meter_list,
)

A, B, C, D = METER_IDS = ("63015501", "63015502", "63015503", "63015504")
MERGED_LIST = f"Flat;ID\nFlat 1;{A}\n;{B}\nFlat 2;{C}\n;{D}"


@pytest.fixture
async def meters(home):
    meters = [WaterMeter(id_, n) for n, id_ in enumerate(METER_IDS, 1)]
    await home.add_bus(*meters)
    return meters


@pytest.fixture
def submit_in_panel(home, hass_admin_user):
    page = PanelClient(home, hass_admin_user)
    yield lambda text, **fields: page.get_result(
        "mbus/list/set", config_entry_id=home.entry.entry_id, text=text, **fields
    )
    page.close()


def get_fields(response):
    return [column["field"] for column in response["columns"]]


async def get_new_areas(home, text):
    """The area that `text` gives to each of the four meters, or None."""
    changes = await get_changes(home, text)
    areas = {id_: new for id_, field, new in changes if field == "area"}
    return [areas.get(id_) for id_ in METER_IDS]


async def test_response_names_each_column(home, meters):
    text = f"Sek.-Adr.;Zählerbezeichnung;Wohnungsbezeichnung;Typ;Raum\n{A};KW;EG;x;Bad"
    assert (await submit_meter_list(home, text))["columns"] == [
        {"header": "Sek.-Adr.", "field": "id"},
        {"header": "Zählerbezeichnung", "field": "name"},
        {"header": "Wohnungsbezeichnung", "field": "area"},
        {"header": "Typ", "field": None},
        {"header": "Raum", "field": None},
    ]
    assert await get_changes(home, text) == [(A, "name", "KW"), (A, "area", "EG")]
    for header, cell, expected in (
        ("Unit", "2B", "area"),
        ("Unit", "m³", None),
        ("Einheit", "kWh", None),
        ("Adresse", "Hauptstr. 1", "building"),
        ("Adresse", "5", None),
        ("Adresse", "", None),
    ):
        response = await submit_meter_list(home, f"ID;{header}\n{A};{cell}")
        assert get_fields(response) == ["id", expected], cell


async def test_panel_overrides_columns(home, meters, submit_in_panel):
    for header, code in (
        ("Kennung;Mieter;Typ", "no_header"),
        ("ID;Flat;Area", "column_twice"),
    ):
        text = f"{header}\n{A};{code};x"
        response = await submit_in_panel(text)
        assert [error["code"] for error in response["errors"]] == [code]
        assert [c["header"] for c in response["columns"]] == header.split(";")
        response = await submit_in_panel(text, columns=["id", "name", None], apply=True)
        assert get_fields(response) == ["id", "name", None]
        device = home.get_device(meters[0])
        assert (device.name_by_user, device.area_id) == (code, None)


async def test_two_header_rows(home, meters):
    for header in (
        "ID;Name;Interval\n;;min",
        "ID;Name;Interval\n(8 digits);(text);[min]",
        "Zählernummer;Bezeichnung;Intervall\nMeter ID;Name;Interval (min)",
        "Zähler;;Intervall\nNummer;Name;in Minuten",
        "Sek.-;Zähler-;Abfrage-\nAdr.;bezeichnung;intervall (min)",
        "ID;Settings\n;Name;Interval (min)",
        "Stammdaten;;Auslesung\nID;Name;Intervall (min)",
    ):
        changes = await get_changes(home, f"{header}\n{A};KW;60")
        assert changes == [(A, "name", "KW"), (A, "interval", 3600)], header
    assert await get_errors(home, f"ID;Name\nunknown;KW\n{A};WW") == [(2, "invalid_id")]


async def test_footer_is_skipped_and_reported(home, meters):
    start = f"Flat;ID;Name\n;{A};KW\n;{B};WW\n"
    for footer, lines in {
        "Total;2": [4],
        "Summe: 2 Zähler;;geprüft": [4],
        ";Anzahl Zähler;2": [4],
        "Erstellt am;08.01.2026;Müller": [4],
        "Müller GmbH;Tel. 030 1234;Berlin": [4],
        ";;\nMonteur;Müller\nOrt;Berlin": [5, 6],
    }.items():
        response = await submit_meter_list(home, start + footer)
        assert (response["errors"], response["not_found"]) == ([], []), footer
        assert (len(response["changes"]), response["skipped_lines"]) == (2, lines)
    assert await get_errors(home, f"{start}\n;630155O3;X") == [(5, "invalid_id")]


async def test_interval_names_and_short_dates(home, meters):
    for header, text, expected in (
        ("Interval", "daily", 86400),
        ("Intervall (min)", "Täglich", 86400),
        ("Intervall", "1x stündlich", 3600),
        ("Interval", "every 30 min", 1800),
        ("Eichfrist", "12/30", "2030-12-31"),
        ("Eichfrist", "2/28", "2028-02-29"),
        # 1 January 2030 is day 47484 in Excel.
        ("Eichfrist", "47483", "2029-12-31"),
        ("Eichfrist", "47484,5", "2030-01-01"),
    ):
        ((_, _, value),) = await get_changes(home, f"ID;{header}\n{A};{text}")
        assert value == expected, text
    for text in ("03/04", "13/30", "12345"):
        assert await get_errors(home, f"ID;Eichfrist\n{A};{text}") == [
            (2, "invalid_date")
        ]


async def test_merged_area_cells(home, meters):
    assert await get_new_areas(home, MERGED_LIST) == ["Flat 1"] * 2 + ["Flat 2"] * 2
    for text, expected in {
        f"Flat;ID\n1;{A}\n;{B}\n2;{C}\n3;{D}": ["1", None, "2", "3"],
        f"Flat;ID\n1;{A}\n-;{B}\n2;{C}\n-;{D}": ["1", None, "2", None],
        f"Flat;ID\n1;9\n1;{A}\n;{B}\n2;{C}\n;{D}": ["1", None, "2", None],
        f"Flat;ID\n1;{A}\n;{B}\n2;{C}\n;9\n\n;{D}": ["1", "1", "2", None],
        f"Flat;ID;Name\n1;{A}\n;{B}\n2;{C}\n;9\n;{D};Hauswasser": ["1", "1", "2", None],
        f"Flat;ID;Main\n1;{A};{D}\n;{B}\n2;{C}\n;9\n;{D}": ["1", "1", "2", None],
    }.items():
        assert await get_new_areas(home, text) == expected, text
    await get_changes(home, MERGED_LIST, apply=True)
    assert await get_changes(home, MERGED_LIST) == []
    renamed = MERGED_LIST.replace("Flat 2", "Attic")
    assert await get_new_areas(home, renamed) == [None, None, "Attic", "Attic"]
    moves = f"Flat;ID\nShop;{A}\n;{C}\nAttic;{B}\n;{D}"
    assert await get_new_areas(home, moves) == ["Shop", "Attic", None, None]


async def test_panel_overrides_merged_cells(hass, home, meters, submit_in_panel):
    await submit_in_panel(MERGED_LIST, merge_areas=False, apply=True)
    assert home.get_device(meters[1]).area_id is None
    response = await submit_in_panel(await export_meter_list(home))
    assert (response["empty_area_lines"], response["areas_merged"]) == ([3, 5], False)
    await submit_in_panel(MERGED_LIST, merge_areas=True, apply=True)
    area = ar.async_get(hass).async_get_area(home.get_device(meters[3]).area_id)
    assert area.name == "Flat 2"


async def test_same_flat_in_two_buildings(home, meters):
    for text in (
        f"Haus;Whg;ID\nHaus A;1;{A}\nHaus A;1;{B}\nHaus B;1;{C}\nHaus B;1;{D}",
        f"Haus A\nWhg;ID\n1;{A}\n1;{B}\nHaus B:\nWhg;ID\n1;{C}\n1;{D}",
        f"Building;Flat;ID\nHaus A;1;{A}\n;;{B}\nHaus B;1;{C}\n;;{D}",
    ):
        assert (
            await get_new_areas(home, text) == ["Haus A / 1"] * 2 + ["Haus B / 1"] * 2
        )
    await get_changes(home, text, apply=True)
    await export_meter_list(home)
    by_medium = f"Whg;ID\nKaltwasser\n7;{A}\nWarmwasser\n7;{B}"
    assert await get_new_areas(home, by_medium) == ["7", "7", None, None]


async def test_main_meter_needs_the_same_medium(hass, home):
    await home.add_bus(
        water := WaterMeter(A, 1), heat := HeatMeter(B, 2), HeatMeter(C, 3)
    )
    building = {"main_meter": home.get_device(water).id}
    assert await get_errors(home, f"ID;Main meter\n{B};{A}") == [(2, "main_medium")]
    assert len(await get_changes(home, f"ID;Main meter\n{B};{C}")) == 1
    assert (await home.configure_meter(heat, building=building)).error == "main_medium"

    subentry, main_id = home.get_subentry(heat), home.get_subentry(water).unique_id
    hass.config_entries.async_update_subentry(
        home.entry, subentry, data=subentry.data | {"main_meter": main_id}
    )
    await hass.config_entries.async_reload(home.entry.entry_id)
    await home.wait(30)
    await home.configure_meter(heat, interval=600, building=building)
    data = home.get_subentry(heat).data
    assert (data["interval"], data["main_meter"]) == (600, main_id)
    assert f",{A},600," in await export_meter_list(home)
