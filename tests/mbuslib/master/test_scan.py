"""Every row on scanning in the field notes, against meters that overlap bit by bit."""

import os
import random

import pytest

from custom_components.mbus.mbuslib.bus_errors import NoisyLineError, ScanLimitError
from custom_components.mbus.mbuslib.master.scan import (
    ScanMethod,
    ScanRequest,
    probe,
    scan_bus,
)
from simulator import (
    ALD1,
    ALE3,
    DeltaMeter,
    Fault,
    HeatMeter,
    Replay,
    WaterMeter,
    stagger_answer_delays,
)
from tests.telegrams import build_frame, build_raw_frame


def generate_consecutive_ids(count, first=19004471):
    return [str(first + n) for n in range(count)]


def generate_random_ids(count, seed):
    return [f"{n:08d}" for n in random.Random(seed).sample(range(10**8), count)]


async def run_scan(master, method=ScanMethod.SECONDARY, last_address=20, **options):
    return await scan_bus(
        master, ScanRequest(method, [2400], range(last_address + 1), **options)
    )


def get_discovered_ids(result):
    return sorted(meter.secondary.id for meter in result.meters)


@pytest.mark.parametrize(
    "expected",
    [
        [],
        generate_consecutive_ids(1),
        generate_consecutive_ids(10),
        generate_consecutive_ids(15),
        generate_consecutive_ids(41),
        generate_random_ids(10, 1),
        generate_random_ids(41, 2),
        ["0500023E", "0500023A", "05000231", "05000241", "050002B1", "ABCDEABC"],
        ["00000000", "00000001", "10000000"],
        ["12345671", "12345672", "1234567B", "123456C2", "123456D2"],
    ],
    ids=lambda expected: f"{len(expected)}-{''.join(expected[:1])}",
)
@pytest.mark.parametrize("acks", ["one", "garbage", "silence"])
async def test_secondary_scan_finds_all(bus, master, expected, acks):
    bus.meters += [ALD1(number) for number in expected]
    bus.overlapping_acks = acks
    assert get_discovered_ids(await run_scan(master)) == sorted(expected)
    assert bus.violations == 0
    assert not any(meter.selected for meter in bus.meters)


@pytest.mark.parametrize("other", ["19004511", "19004530", "39004510", "19004513"])
@pytest.mark.parametrize("access_number", range(0, 48, 5))
async def test_duplicate_whose_frame_is_masked_by_another(
    bus, master, other, access_number
):
    """For some access numbers the overlap is exactly the first meter's frame."""
    bus.meters += [ALD1("19004510"), ALD1(other)]
    for meter in bus.meters:
        meter.access_number = access_number
    assert get_discovered_ids(await run_scan(master)) == sorted(["19004510", other])


@pytest.mark.parametrize("access_number", range(16))
async def test_collision_with_valid_checksum_is_not_a_meter(bus, master, access_number):
    """The overlap names 19004470, and half of these have a valid checksum."""
    bus.meters += [ALD1("19004471"), ALD1("19004472")]
    for meter in bus.meters:
        meter.access_number = access_number
    assert get_discovered_ids(await run_scan(master, ScanMethod.PRIMARY, 1)) == [
        "19004471",
        "19004472",
    ]


@pytest.mark.parametrize("quirk", ["sticky_selection", "prefix_wildcards_only"])
async def test_nonstandard_selection(bus, master, quirk):
    expected = generate_consecutive_ids(3) + generate_random_ids(3, 3)
    bus.meters += [ALD1(number) for number in expected]
    for meter in bus.meters:
        setattr(meter, quirk, True)
    assert get_discovered_ids(await run_scan(master)) == sorted(expected)


async def test_mixed_models_with_unsynchronized_responses(bus, master):
    bus.meters += [ALD1("11111111"), ALE3("22222221"), DeltaMeter("33333321")]
    for meter, delay in zip(bus.meters, (0.035, 0.06, 0.18), strict=True):
        meter.answer_delay = delay
    assert get_discovered_ids(await run_scan(master)) == [
        "11111111",
        "22222221",
        "33333321",
    ]
    assert bus.violations == 0


async def test_one_id_with_two_media_and_a_version_of_ff(bus, master):
    cold, warm = WaterMeter("12345678"), WaterMeter("12345678")
    warm.medium, cold.version = 6, 0xFF
    bus.meters += [cold, warm]
    result = await run_scan(master)
    assert sorted(meter.secondary.medium for meter in result.meters) == [6, 7]


async def test_one_corrupt_frame_is_not_a_collision(bus, master):
    bus.meters.append(meter := ALD1("12345678"))
    meter.inject(Fault.DAMAGED)
    assert get_discovered_ids(await run_scan(master)) == ["12345678"]


async def test_both_lists_each_meter_once(bus, master):
    old = ALD1("11111111", 7)
    old.secondary_addressing = False
    bus.meters += [old, ALE3("22222222", 3), ALD1("33333333"), ALD1("44444444")]
    progress = []
    result = await run_scan(master, ScanMethod.BOTH, on_progress=progress.append)
    assert [
        (m.secondary.id, m.primary, m.selectable, m.has_own_address)
        for m in result.meters
    ] == [
        ("33333333", 0, True, False),
        ("44444444", 0, True, False),
        ("22222222", 3, True, True),
        ("11111111", 7, False, True),
    ]
    assert result.conflicts == []
    assert progress == sorted(progress)
    assert progress[-1] == pytest.approx(1)


async def test_scan_only_selects_and_reads(bus, master):
    bus.meters += [ALE3("22222222", 3), DeltaMeter("33333333"), ALD1("44444444")]
    await run_scan(master, ScanMethod.BOTH)
    assert {request[6] for request in bus.requests if request[0] == 0x68} == {0x52}


async def test_indistinguishable_meters(bus, master):
    bus.meters += [ALD1("11111111", 5), ALE3("22222222", 5)]
    for meter in bus.meters:
        meter.secondary_addressing = False
    result = await run_scan(master, ScanMethod.BOTH)
    assert (result.meters, result.conflicts) == ([], [5])


async def test_same_identity_at_two_addresses(bus, master):
    bus.meters += [ALD1("99999999", 1), ALD1("99999999", 2)]
    result = await run_scan(master, ScanMethod.BOTH)
    assert [(m.primary, m.has_duplicate_id) for m in result.meters] == [
        (1, True),
        (2, True),
    ]


async def test_meters_without_a_header_are_found_by_address(bus, master):
    headerless = bytes(build_raw_frame(0x78, "04 13 01000000"))
    bus.meters += [Replay([headerless], 2), Replay([headerless], 4)]
    result = await run_scan(master, ScanMethod.BOTH)
    assert [(m.primary, m.secondary) for m in result.meters] == [(2, None), (4, None)]


@pytest.mark.parametrize("method", list(ScanMethod))
@pytest.mark.parametrize(
    ("condition", "value"),
    [
        ("echo", True),
        ("noise_before", b"\x00\xfd\xfe"),
        ("noise_before", b"\x10"),
        ("noise_always", b"\x00"),
        ("latency", 0.4),
        ("split", (20, 0.15)),
    ],
)
async def test_line_conditions(bus, master, method, condition, value):
    bus.meters += [ALD1("11111111", 1), ALE3("22222222", 17)]
    setattr(bus, condition, value)
    result = await run_scan(master, method)
    assert [(m.secondary.id, m.primary) for m in result.meters] == [
        ("11111111", 1),
        ("22222222", 17),
    ]


async def test_late_response_is_attributed_to_its_address(bus, master):
    bus.meters.append(Replay([bytes(build_frame("04 13 01000000"))], 3))
    bus.latency = 1.2
    assert [m.primary for m in (await run_scan(master, ScanMethod.PRIMARY)).meters] == [
        3
    ]


@pytest.mark.parametrize("method", [ScanMethod.BOTH, ScanMethod.PRIMARY])
@pytest.mark.parametrize("noise", [b"\xfd", b"\x00\xfe" * 8])
async def test_noisy_converter_stops_the_scan(bus, master, method, noise):
    bus.noise_always = noise
    with pytest.raises(NoisyLineError):
        await run_scan(master, method, 250)
    assert len(bus.requests) < 80


async def test_continuous_noise_stops_the_scan(bus, master):
    bus.babbling = True
    with pytest.raises(NoisyLineError):
        await run_scan(master, ScanMethod.BOTH)
    assert len(bus.requests) <= 1


async def test_probe_limit(bus, master, monkeypatch):
    monkeypatch.setattr(probe, "MAX_PROBES", 20)
    bus.meters += [ALD1(number) for number in generate_consecutive_ids(10)]
    with pytest.raises(ScanLimitError):
        await run_scan(master)
    assert len(bus.requests) == 20


@pytest.mark.parametrize("acks", ["one", "garbage"])
@pytest.mark.parametrize(
    "method", [ScanMethod.SECONDARY, ScanMethod.AUTO, ScanMethod.PRIMARY]
)
@pytest.mark.parametrize(
    "expected",
    [
        generate_consecutive_ids(10),
        generate_consecutive_ids(41),
        generate_random_ids(25, 4),
    ],
    ids=len,
)
async def test_unsynchronized_responses(bus, master, expected, method, acks):
    bus.meters += [ALD1(number) for number in expected]
    stagger_answer_delays(bus.meters)
    bus.overlapping_acks = acks
    result = await run_scan(master, method, 1)
    assert (get_discovered_ids(result), result.conflicts, result.unreadable) == (
        sorted(expected),
        [],
        {},
    )
    assert bus.violations == 0


QUIRKS = [
    *[{}] * 6,
    {"rest": 0.02},
    {"data_delay": 0.28},
    {"answer_delay": 0.18},
    {"bare_id_only": True},
    {"selection_controls": (0x73,)},
]


@pytest.mark.parametrize("seed", range(int(os.environ.get("SCAN_SEEDS", 25))))
async def test_random_mixed_bus(bus, master, seed):
    rng = random.Random(seed)
    count = rng.randint(1, 7)
    expected = rng.choice(
        (generate_consecutive_ids(count), generate_random_ids(count, seed))
    )
    for number in expected:
        model = rng.choice((ALD1, ALE3, DeltaMeter, WaterMeter, HeatMeter))
        bus.meters.append(meter := model(number, rng.choice((0, 0, rng.randrange(9)))))
        meter.consume(rng.randrange(999))
    if rng.random() < 0.7:
        stagger_answer_delays(bus.meters)
    for meter in bus.meters:
        vars(meter).update(rng.choice(QUIRKS))
    bus.overlapping_acks = rng.choice(("one", "garbage"))
    bus.echo, bus.whole_frames = rng.random() < 0.2, rng.random() < 0.2
    result = await run_scan(master, rng.choice((ScanMethod.AUTO, ScanMethod.BOTH)), 9)
    discovered = sorted((meter.secondary.id, meter.primary) for meter in result.meters)
    assert discovered == sorted((meter.id, meter.address) for meter in bus.meters)
    assert (result.conflicts, result.unreadable) == ([], {})
