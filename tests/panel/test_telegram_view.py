"""Tests of `mbus/telegram`, which lists the records of a readout."""

import json

import pytest

from simulator import ALE3Bidirectional, DeltaMeter, Replay, load_meters
from simulator.frames import build_response

from ..telegrams import HEAT, create_replay_meter
from ..test_encryption import KEY, build_encrypted_frames, enter_key

WATER_HEADER = "01 00 00 77 2D 4D 01 07 00 00 00 00"


async def get_records(page, meter, **fields):
    telegrams = (await page.get_result("mbus/telegram", meter, **fields))["telegrams"]
    return [record for telegram in telegrams for record in telegram["records"]]


async def test_record_has_standard_and_profile_interpretations(home, page):
    meter = ALE3Bidirectional("11111111", 1)
    await home.add_bus(meter)
    record = (await get_records(page, meter, language="de"))[2]
    # Saia-Burgess sends the export as tariff 2.
    assert record["header"] == "8C 20 04"
    assert (record["standard"]["name"], record["standard"]["tariff"]) == ("Energie", 2)
    assert record["profile"]["value"] == {"number": str(meter.totals[2]), "unit": "kWh"}
    assert record["entity_id"] == home.get_entity_id(meter, "Energy export")


async def test_each_record_has_a_sensor_or_a_reason(home, page):
    data = "0C 13 78 56 34 12  0C 78 01 00 00 77  02 FF 21 07 00  00 5A  0F AB CD"
    await home.add_bus(
        meter := Replay([build_response(1, 0x72, bytes.fromhex(WATER_HEADER + data))])
    )
    (telegram,) = (await page.get_result("mbus/telegram", meter))["telegrams"]
    volume, serial, unknown, empty = telegram["records"]
    assert volume["standard"]["value"] == {"number": "12345.678", "unit": "m³"}
    assert not volume["profile"]["is_unexplained"]
    assert not volume["is_disabled"]
    assert unknown["profile"]["is_unexplained"]
    assert unknown["is_disabled"]
    assert (serial["reason"], empty["reason"]) == ("descriptive", "not_available")
    assert telegram["manufacturer_data"] == "AB CD"


async def test_records_of_several_telegrams_keep_their_sensors(home, page):
    await home.add_bus(meter := DeltaMeter("11111111", 1, variant="T"))
    names = {entry.entity_id: name for name, entry in home.get_entities(meter).items()}
    mapped = [
        record for record in await get_records(page, meter) if "entity_id" in record
    ]
    assert len(mapped) > 20
    assert all(
        names[record["entity_id"]] == record["profile"]["name"] for record in mapped
    )


async def test_report_is_anonymized_and_replayable(home, page, meter, tmp_path):
    text = json.dumps((await page.get_result("mbus/telegram", meter))["report"])
    for secret in (meter.id, "11 11 11 11", "127.0.0.1"):
        assert secret not in text
    (path := tmp_path / "report.json").write_text(text)
    assert [replay.manufacturer for replay in load_meters(path)] == ["SBC"]


async def test_silent_meter_has_no_records_and_bus_device_is_rejected(
    home, page, meter
):
    meter.silent = True
    await home.reload()
    assert await get_records(page, meter) == []
    reply = await page.send(
        "mbus/telegram", device_id=home.get_device(meter).via_device_id
    )
    assert reply["error"]["translation_key"] == "not_a_meter"


async def test_encryption_key_is_not_sent_to_the_panel(home, page):
    await home.add_bus(meter := Replay(build_encrypted_frames(5), 1))
    (encrypted,) = (await page.get_result("mbus/telegram", meter))["telegrams"]
    assert (encrypted["is_encrypted"], encrypted["records"]) == (True, [])
    await enter_key(home, KEY)
    await page.get_result("mbus/meters")
    await page.get_result("mbus/traffic", config_entry_id=home.entry.entry_id)
    await home.read_meter(meter)
    result = await page.get_result("mbus/telegram", meter)
    (record,) = result["telegrams"][0]["records"]
    assert record["profile"]["value"] == {"number": "1234.567", "unit": "m³"}
    assert KEY not in json.dumps([result, page.drain_events()]).upper().replace(" ", "")


async def test_records_list_their_profile_rules(home, page, profile_directory):
    rule = "{when: {subunit: 1}, then: {name: Garden}}"
    (profile_directory / "mine.yaml").write_text(f"maker: [KAM, SBC]\nrules:\n- {rule}")
    heat = create_replay_meter(
        "01 86 3C 02  81 40 13 03  01 13 01", "KAM", HEAT, address=2
    )
    await home.add_bus(bidirectional := ALE3Bidirectional("11111111", 1), heat)
    cooling, garden, volume = (r["rules"] for r in await get_records(page, heat))
    assert [(r["origin"], r["file"]) for r in cooling] == [("shipped", "kamstrup.yaml")]
    assert garden == [{"origin": "user", "file": "mine.yaml", "line": 3}]
    assert volume == []
    assert (await get_records(page, bidirectional))[2]["rules"][0]["origin"] == "python"


async def test_unknown_ci_field_is_reported(home, page):
    await home.add_bus(Replay([build_response(1, 0xA1, bytes(20))]))
    (telegram,) = (await page.get_result("mbus/telegram", *home.devices))["telegrams"]
    assert (telegram["unknown_ci"], telegram["records"]) == ("A1", [])


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        ("0C 78 08 11 47 00", {"text": "00471108"}),
        ("04 78 4E 61 BC 00", {"text": "12345678"}),
        ("01 7A FA", {"text": "250"}),
        ("02 FD 0E D2 04", {"text": "1234"}),
        ("02 FD 17 00 10", {"text": "4096"}),
        ("02 FF 21 EA 07", {"text": "2026"}),
        ("02 2B D2 04", {"number": "1234", "unit": "W"}),
    ],
    ids=["bcd", "binary", "address", "version", "errors", "year", "power"],
)
async def test_only_a_measurement_is_formatted_as_a_number(home, page, data, expected):
    body = bytes.fromhex(f"{WATER_HEADER} 0C 13 78 56 34 12 {data}")
    await home.add_bus(meter := Replay([build_response(1, 0x72, body)]))
    _, record = await get_records(page, meter)
    assert record["standard"]["value"] == expected
    assert record.get("profile", record["standard"])["value"] == expected
