"""The meter list's columns Ratio, Role and Valid from. Today is 30 December 2026."""

from datetime import date
from decimal import Decimal

from homeassistant.util import dt as dt_util
import pytest

from custom_components.mbus.history.assignments import AssignmentKey
from custom_components.mbus.registry.assignments import get_assignments
from simulator import ALE3, DeltaMeter, WaterMeter
from tests.panel.conftest import PanelClient

from .conftest import advance_to, get_statement, make_date, set_name_and_area
from .test_meter_list import (
    export_meter_list,
    get_changes,
    get_errors,
    submit_meter_list,
)

TODAY = "2026-12-30"


@pytest.fixture
async def delta(berlin_home):
    """Meter 1 takes a ratio, 2 is direct, 3 counts water and 4 has its own ratio."""
    await berlin_home.add_bus(
        delta := DeltaMeter("00000001", 1),
        ALE3("00000002", 2),
        WaterMeter("00000003", 3),
        DeltaMeter("00000004", 4, ratio=40),
    )
    return delta


async def apply_list(home, text):
    """Apply `text` twice, and return each change's field, value and `valid_from`."""
    response = await submit_meter_list(home, text, apply=True)
    assert response["errors"] == []
    assert await get_changes(home, text, apply=True) == []
    return [(c["field"], c["new"], c["valid_from"]) for c in response["changes"]]


def get_stored_changes(home, meter, field):
    """Return the stored values of `field`, each after the local time of its start."""
    unique_id = home.get_subentry(meter).unique_id
    key = AssignmentKey(field, unique_id if field == "ratio" else "")
    return [
        (
            f"{dt_util.as_local(dt_util.utc_from_timestamp(start)):%m-%d %H:%M}"
            if start
            else None,
            value,
        )
        for start, value, _ in get_assignments(home.hass, unique_id).get_changes(key)
    ]


async def test_headers_and_cell_formats(home, delta):
    for header, field, cells in (
        ("Ratio", "ratio", {"40": "40", "40.0": "40", "2,5": "2.5", "x40": "40"}),
        (
            "Wandlerfaktor",
            "ratio",
            {"200/5": "40", "200 A / 5 A": "40", "40-fach": "40"},
        ),
        ("Rapport TC", "ratio", {"250:5": "50", '="200/5"': "40"}),
        ("Role", "role", {"Grid": "grid", "solar": "production"}),
        (
            "ROLLE",
            "role",
            {"Netz": "grid", "PV": "production", "PV-Anlage": "production"},
        ),
        ("Rôle", "role", {"reseau": "grid", "Photovoltaïque": "production"}),
    ):
        for cell, expected in cells.items():
            changes = await get_changes(home, f"ID;{header}\n1;{cell}")
            assert changes == [(delta.id, field, expected)]
    text = "ID;Wandlerverhältnis;Wandlerfaktor;Rolle\n1;200/5;240\n"
    text += "2;;direkt\n3;;1;Verbrauch"
    assert await get_changes(home, text) == [(delta.id, "ratio", "240")]

    for header in ("Valid from", "gültig ab", "GUELTIG AB", "Valable à partir du"):
        for cell, expected in {
            "2026": "2026-01-01",
            "März 2026": "2026-03-01",
            "15.03.26": "2026-03-15",
            "02/03/2026": "2026-03-02",
            TODAY: TODAY,
        }.items():
            text = f"ID;Ratio;{header};gültig bis\n1;40;{cell};31/12/2031"
            changes = (await submit_meter_list(home, text))["changes"]
            assert [(c["new"], c["valid_from"]) for c in changes] == [
                ("2031-12-31", None),
                ("40", expected),
            ]


async def test_invalid_cells_change_nothing(home, delta):
    for row, code in {
        "1;5/200": "invalid_ratio",
        "1;1.200": "invalid_ratio",
        "1;0": "invalid_ratio",
        "1;05. Jan": "invalid_ratio",
        "99;yes": "invalid_ratio",
        "2;40": "no_ratio",
        "3;40": "no_ratio",
        "4;200/5": "ratio_twice",
        "1;;Einspeisung": "invalid_role",
        "3;;Grid": "no_role",
        "1;40;;2026-12-31": "future_date",
        "1;40;;2027": "future_date",
        "1;40;;01/02/2026": "unclear_date",
        "1;40;;soon": "invalid_date",
    }.items():
        text = f"ID;Ratio;Role;Valid from\n{row}"
        assert await get_errors(home, text) == [(2, code)], row
    assert home.get_subentry(delta).data["current_ratio"] == "1"
    assert get_stored_changes(home, delta, "ratio") == [(None, "1")]


async def test_ratio_applies_to_energy_and_measurements(home, delta):
    await home.configure_meter(
        delta, transformers={"current_ratio": 50, "voltage_ratio": 6}
    )
    for cell, current, voltage in (
        ("300", 50, 6),
        ("240", 40, 6),
        ("200/5", 40, 1),
        ("1", 1, 1),
    ):
        ratio = current * voltage
        assert await apply_list(home, f"ID;Ratio\n1;{cell}") == [
            ("ratio", str(ratio), None)
        ]
        await home.wait(40)
        assert home.get_value(delta, "Voltage L1") == 230 * voltage
        before = home.get_value(delta, "Energy")
        delta.consume(Decimal("0.01"))
        await home.wait(70)
        assert home.get_value(delta, "Energy") - before == Decimal("0.01") * ratio


async def test_export_reads_back_in_each_language(home, delta, hass_admin_user):
    ratios = {"current_ratio": 1.125, "scale_energy": True, "valid_from": "2026-03-01"}
    await home.configure_meter(delta, transformers=ratios, building={"role": "grid"})
    await apply_list(home, "ID;Role\n2;PV")
    header, *rows = (await export_meter_list(home)).splitlines()
    assert header.split(",")[6:9] == ["Ratio", "Role", "Valid from"]
    assert [row.split(",")[6:9] for row in rows] == [
        ['"=""1.125"""', "Grid", ""],
        ["", "Production", ""],
        ["", "", ""],
        ["", "Consumption", ""],
    ]
    page, bus = PanelClient(home, hass_admin_user), home.entry.entry_id
    for language, role in (("de", "Netz"), ("fr", "Réseau")):
        result = await page.get_result(
            "mbus/list/get", config_entry_id=bus, language=language
        )
        header, *rows = result["text"].splitlines()
        assert rows[0].split(";")[7:9] == [role, ""]
        assert await get_changes(home, result["text"]) == []
        response = await submit_meter_list(
            home, f"{header}\n4;;;;;;;PV;\n1;;;;;;2;;2026"
        )
        assert [(c["new"], c["valid_from"]) for c in response["changes"]] == [
            ("production", None),
            ("2", "2026-01-01"),
        ]
    page.close()


async def test_valid_from_dates_the_changes_of_its_row(home, delta):
    header = "ID;Name;Area;Main meter;Ratio;Role;Valid from\n"
    # Only a ratio takes a date for its first value.
    assert await apply_list(home, f"{header}1;A;One;2;20;PV;2026-02-01") == [
        ("name", "A", None),
        ("area", "One", None),
        ("main_meter", home.get_device(home.bus.meters[1]).name, None),
        ("ratio", "20", "2026-02-01"),
        ("role", "production", None),
    ]
    changes = await apply_list(home, f"{header}1;B;Two;4;40;Grid;2026-07-01")
    assert [day for *_, day in changes] == [None, *["2026-07-01"] * 4]
    assert await apply_list(home, f"{header}1;;Three") == [("area", "Three", TODAY)]
    await home.reload()
    assert get_stored_changes(home, delta, "area") == [
        (None, "one"),
        ("07-01 00:00", "two"),
        ("12-30 00:00", "three"),
    ]
    assert get_stored_changes(home, delta, "role") == [
        (None, "production"),
        ("07-01 00:00", "grid"),
    ]
    assert get_stored_changes(home, delta, "ratio") == [
        (None, "1"),
        ("02-01 00:00", "20"),
        ("07-01 00:00", "40"),
    ]


async def test_valid_from_corrects_the_most_recent_change(home, delta):
    header = "ID;Area;Ratio;Valid from\n"
    assert await apply_list(home, f"{header}1;;;2026-05-01") == []
    await apply_list(home, f"{header}1;One;40;2026-06-01")
    await apply_list(home, f"{header}1;Two")
    (change,) = (await submit_meter_list(home, f"{header}1;;;2026-11-01"))["changes"]
    assert (change["old"], change["old_valid_from"]) == ("Two", TODAY)
    # In the last step, the ratio's date becomes the most recent one.
    for cells, day in (("Two;40", "11-01"), (";", "12-01"), ("Two;40", "03-01")):
        changes = await apply_list(home, f"{header}1;{cells};2026-{day}")
        assert changes == [("area", "Two", f"2026-{day}")]
        assert get_stored_changes(home, delta, "area") == [
            (None, "one"),
            (f"{day} 00:00", "two"),
        ]
    changes = await apply_list(home, f"{header}1;Two;;2026-04-01")
    assert changes == [("area", "Two", "2026-04-01")]
    assert get_stored_changes(home, delta, "ratio") == [
        (None, "1"),
        ("06-01 00:00", "40"),
    ]


async def test_date_that_is_not_stored_corrects_no_other_change(home, delta):
    header = "ID;Area;Ratio;Valid from\n"
    await apply_list(home, f"{header}1;;40;2026-06-01")
    assert await apply_list(home, f"{header}1;One;40;2026-01-01") == [
        ("area", "One", None)
    ]
    # Meter 1 is moved by mistake, and moved back from the same day.
    for area, day in (("Two", "08-01"), ("Three", "10-01"), ("Two", "10-01")):
        await apply_list(home, f"{header}1;{area};40;2026-{day}")
    assert get_stored_changes(home, delta, "area") == [
        (None, "one"),
        ("08-01 00:00", "two"),
    ]
    assert get_stored_changes(home, delta, "ratio") == [
        (None, "1"),
        ("06-01 00:00", "40"),
    ]


async def test_statement_follows_a_corrected_move_and_a_dated_ratio(berlin_home):
    home = berlin_home
    await home.add_bus(delta := DeltaMeter("00000001", 1))
    await home.configure_meter(delta, interval=86400)
    set_name_and_area(home, delta, "Shop", "One")
    # The meter counts 1 kWh on each day, and is read in the last minute of it.
    for day in (date(2026, 12, 31), *(make_date(1, n) for n in range(1, 7))):
        await advance_to(home, day)
        delta.consume(Decimal(1))
        await advance_to(home, day, 23, 59)
        await home.read_meter(delta)
    await advance_to(home, make_date(1, 7))
    set_name_and_area(home, delta, "Shop", "Two")

    async def get_rows():
        statement = await get_statement(home, make_date(1, 1), make_date(1, 6))
        return [(row["area"], row["consumption"]) for row in statement["meters"]]

    assert await get_rows() == [("One", 6)]
    await apply_list(home, "ID;Gültig ab\n1;03.01.2027")
    assert await get_rows() == [("One", 2), ("Two", 4)]
    await apply_list(home, "ID;Wandlerfaktor;Gültig ab\n1;200/5;05.01.2027")
    assert await get_rows() == [("One", 2), ("Two", 2 + 2 * 40)]
    await home.simulate_power_loss()
    assert await get_rows() == [("One", 2), ("Two", 2 + 2 * 40)]
