"""Stored values and their dates, from the standard's examples and real readouts."""

from datetime import datetime, timedelta
from decimal import Decimal
import json
import random

import pytest

from custom_components.mbus.history.stored_series import (
    extract_stored_series,
)
from custom_components.mbus.mbuslib import ProfileRegistry
from custom_components.mbus.mbuslib.decoding.stored_values import (
    RejectionReason,
    read_stored_values,
    validate_timestamps,
)
from custom_components.mbus.mbuslib.decoding.units import convert_unit
from custom_components.mbus.mbuslib.protocol.frames import parse_frame
from custom_components.mbus.mbuslib.protocol.telegram import decode_telegram
from custom_components.mbus.totals.segment import Sample, Scale, Segment, SegmentCause
from custom_components.mbus.totals.total import Total
from tests.history.test_stored_value_segments import build_register, get_sensor_values
from tests.telegrams import TELEGRAM_DIRECTORY, build_telegram, load_real_frame


def decode_stored_values(*telegrams):
    return read_stored_values(
        telegrams, ProfileRegistry().interpret(telegrams).readings
    )


def format_series(series):
    dated = sorted(
        (item.timestamp, item.value) for item in series if not item.rejection_reason
    )
    return [
        f"{timestamp:%F %R} {value.normalize():f}".replace(" 00:00", "")
        for timestamp, value in dated
    ]


def decode_stored_volumes(records):
    return decode_stored_values(build_telegram(records))["volume"]


HOURS = [
    "2010-01-01 12300",
    "2010-01-01 01:00 12300.3",
    "2010-01-01 02:00 12300.5",
    "2010-01-01 03:00 12301.6",
]
BASE = "426C 5F31 4113 10 "  # 16 litres at the end of January 2026


@pytest.mark.parametrize(
    ("records", "expected"),
    [
        ("84046D00204111 8B0415003012 8D04951F056901030211", HOURS),
        ("84046D00234111 8B0415163012 8D049513056901110203", HOURS),
        (
            "868081006D0000A0411135 8490810003F0490200"
            " 8D908100831E0A34FEA0860100D0FB0100",
            ["2010-01-01 150", "2010-02-01 100", "2010-03-01 130"],
        ),
    ],
    ids=["F.2.7", "F.2.8", "F.2.6"],
)
def test_annex_f_examples_are_decoded(records, expected):
    (series,) = decode_stored_values(build_telegram(records)).values()
    assert format_series(series) == expected


@pytest.mark.parametrize(
    ("profile", "expected"),
    [
        ("1F 05 31FE 11 FF 13", ["2026-03-01 0.017", "2026-05-01 0.019"]),
        ("1F 05 71FE 81 FF 01", ["2026-03-01 0.145"]),
        ("1F 03 B1FE 01", ["2026-03-01 0.015"]),
        ("1F 05 F1FE FE 80 01", ["2026-03-01 0.014"]),
        ("13 03 F1FE 02", ["2026-01-01 0.014"]),
        ("13 03 B1FE 02", ["2026-01-01 0.018"]),
        ("1F 03 21FE 11", ["2026-05-01 0.017"]),
        ("1F 03 11FE 11", ["2026-08-01 0.017"]),
        ("1F 04 31FD 11 12", ["2026-02-16 0.017", "2026-03-01 0.018"]),
        ("1F 03 3107 11", ["2026-02-08 0.017"]),
        ("1F 06 35FE 00008841", ["2026-03-01 0.017"]),
        ("1F 03 3100 11", []),
        ("1F 03 32FE 11", []),
        ("1F 03 3FFE 11", []),
        ("1F 01 31", []),
    ],
)
def test_compact_profiles_are_decoded(profile, expected):
    assert format_series(decode_stored_volumes(f"{BASE} 4D93 {profile}")) == sorted(
        ["2026-02-01 0.016", *expected]
    )


def test_profile_without_base_value_decodes_only_absolute_values():
    records = "0113 20 426C 5F31 4D931F 03"
    assert format_series(decode_stored_volumes(f"{records} 31FE 11")) == [
        "2026-03-01 0.017"
    ]
    assert format_series(decode_stored_volumes(f"{records} 71FE 11")) == []


@pytest.mark.parametrize(
    ("block", "expected"),
    [
        ("41FD2801 810113 0F C10113 00", ["2026-01-01 0.015"]),
        ("41FD2801 810113 11 C10113 12", ["2026-03-01 0.017", "2026-04-01 0.018"]),
        ("41FD2801 41FD2202 810113 11 C10113 12", ["2026-03-01 0.017"]),
        ("01FD2901 01FD2001 01FD2102 810113 11 C10113 12", ["2027-02-01 0.017"]),
        ("41FD2801 810113 10", []),
        ("810113 11", []),
    ],
    ids=["backward", "forward", "size", "bounds", "no direction", "no interval"],
)
def test_storage_blocks_are_dated(block, expected):
    dated = format_series(decode_stored_volumes(BASE + block))
    assert [text for text in dated if not text.endswith(" 0")] == sorted(
        ["2026-02-01 0.016", *expected]
    )


def test_real_storage_block_is_dated():
    series = decode_stored_values(
        decode_telegram(load_real_frame("field/elster-water"))
    )["volume"]
    # Storage 17 has no date of its own, and must agree with the due date's storage.
    assert format_series(series).count("2024-01-01 240.359") == 2
    assert format_series(series)[0] == "2023-04-01 166.135"


def test_first_of_month_in_a_daily_series_means_end_of_day():
    days = "426C 4232 4113 03 82016C 4132 810113 02 C2016C 5F31 C10113 01"
    assert [text[5:10] for text in format_series(decode_stored_volumes(days))] == [
        "02-01",
        "02-02",
        "02-03",
    ]


@pytest.mark.parametrize(
    ("records", "rejection_reason"),
    [
        (BASE, None),
        ("426C 0000 4113 00", RejectionReason.UNFILLED),
        ("426C 5F31 4113 80", RejectionReason.UNFILLED),
        ("426C 0101 4113 10", RejectionReason.UNDATED),
        ("526C 5F31 4113 10", RejectionReason.UNDATED),
        ("42EC7E 5F31 4113 10", RejectionReason.UNDATED),
        ("426C 5F21 4113 10", RejectionReason.WRONG_CLOCK),
        ("426C 7F31 4113 10", RejectionReason.WRONG_CLOCK),
        (f"046D 1E0A4F32 {BASE}", None),
        (f"026C 4F32 {BASE}", None),
        (f"046D 1E0A4F33 {BASE}", RejectionReason.WRONG_CLOCK),
    ],
)
def test_invalid_value_has_a_rejection_reason(records, rejection_reason):
    (value,) = validate_timestamps(
        decode_stored_volumes(records), [build_telegram(records)], datetime(2026, 2, 15)
    )
    assert value.rejection_reason is rejection_reason


def test_conflicting_values_of_one_date_are_rejected():
    def extract_series(value):
        telegrams = [build_telegram(f"0113 20 {BASE} 82016C 5F31 810113 {value}")]
        now = datetime(2026, 2, 10).timestamp()
        return extract_stored_series(
            telegrams, ProfileRegistry().interpret(telegrams).readings, now
        )["volume"]

    assert list(extract_series("00").values.values()) == [Decimal("0.016")]
    assert [item.rejection_reason for item in extract_series("11").rejected_values] == [
        RejectionReason.NOT_RISING
    ] * 2


@pytest.mark.parametrize(
    ("stored", "expected"),
    [
        ([0, 0, 30, 60], [0, 0, 30, 60]),
        ([0, 0, 80, 90], [80, 90]),
        ([70, 80, 0, 0, 0], [70, 80]),
        ([10, 95, 20, 30], [10, 20, 30]),
        ([10, 30, 20, 40], [10, 40]),
        ([10, 800, 30], [10, 30]),
        ([960, 990, 20, 60], [-40, -10, 20, 60]),
        ([999, 40, 45, 50, 55, 60, 70, 80, 90], [40, 45, 50, 55, 60, 70, 80, 90]),
        ([500, 600, 20, 60], [20, 60]),
    ],
)
def test_only_values_increasing_to_the_first_reading_are_kept(stored, expected):
    first = Sample(Decimal(100), len(stored))
    total = Total(
        (Segment("m", SegmentCause.NEW_METER, first, first, Scale(), Decimal(0)),)
    )
    samples = [
        Sample(Decimal(value), timestamp) for timestamp, value in enumerate(stored)
    ]
    projected = get_sensor_values(build_register(total, "m", samples))
    assert [
        item for item in projected if not isinstance(item, RejectionReason)
    ] == expected


def test_random_compact_profile_raises_no_exception():
    rng = random.Random(15)
    for _ in range(1500):
        body = rng.randbytes(2 + rng.choice((0, 4, 12, 24)))
        interval = f"44FD{rng.randrange(0x20, 0x2A):X} {rng.randbytes(4).hex()}"
        records = f"{BASE} 810113 11 {interval} 4D931F {len(body):02X} {body.hex()}"
        assert "2026-02-01 0.016" in format_series(decode_stored_volumes(records))


# The label of a meter that shows 0.057 m³. Its field is 80000000, "not available".
MINOMESS_MARKER = "zri-minomess-w195", 80000


def load_real_readout_params():
    path = TELEGRAM_DIRECTORY / "readouts.jsonl"
    if not path.exists():
        return [pytest.param({}, marks=pytest.mark.skip(reason="no real telegrams"))]
    rows = map(json.loads, path.read_text().splitlines())
    return [pytest.param(row, id=row["name"]) for row in rows if row.get("history")]


@pytest.mark.parametrize("row", load_real_readout_params())
def test_real_readouts_match_their_labels(row):
    frames = row.get("plain") or row["frames"]
    telegrams = [decode_telegram(parse_frame(bytes.fromhex(item))) for item in frames]
    readings = ProfileRegistry().interpret(telegrams).readings
    values_by_date = {}
    for key, series in decode_stored_values(*telegrams).items():
        stem = key.partition("__")[0]
        measurand = next(r.measurand for k, r in readings.items() if k.startswith(stem))
        unit = "m³" if measurand.unit == "m³" else "kWh"
        for item in series:
            if (
                not item.rejection_reason
                and (value := convert_unit(item.value, measurand, unit)) is not None
            ):
                # A label uses the meter's date: the last or the first day of a month.
                for timestamp in (
                    item.timestamp,
                    item.timestamp - timedelta(seconds=1),
                ):
                    values_by_date.setdefault((f"{timestamp:%F}", unit), []).append(
                        float(value)
                    )
    for label in row["history"]:
        unit = "kWh" if label["class"] == "energy" else "m³"
        values = values_by_date.get((label["date"], unit), [])
        is_marker = (row["name"], label["value"]) == MINOMESS_MARKER
        assert (pytest.approx(label["value"]) in values) is not is_marker
