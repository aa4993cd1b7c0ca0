"""The benchmarks' simulated meters, and their transmission times."""

from collections.abc import Iterable
from copy import deepcopy
from datetime import date, timedelta
from decimal import Decimal
from random import Random

from simulator import ALE3, HeatMeter, RegisterMeter, stagger_answer_delays
from simulator.frames import Request
from simulator.wire import BITS_PER_BYTE

BAUDRATE = 2400
SHORT_FRAME = 5
SELECTION = 17
_REQ_UD2 = (0x7B, 0x5B)


def randomize_meters[M: RegisterMeter](meters: Iterable[M]) -> list[M]:
    """Return `meters` with distinct totals, to expose mix-ups, and distinct delays."""
    stagger_answer_delays(meters := list(meters))
    for meter in meters:
        meter.consume(Decimal(Random(meter.id).randrange(500_000)) / 100)
    return meters


def create_ale3_meters(
    count: int, *, series: int = 0, moving: bool = False
) -> list[ALE3]:
    """Return `count` ALE3 meters at addresses from 1, with IDs in `series`."""
    return randomize_meters(
        ALE3(f"2{series:03}{address:04}", address, moving=moving)
        for address in range(1, count + 1)
    )


def create_heat_meters(count: int, month_count: int = 36) -> list[HeatMeter]:
    """Return `count` heat meters with stored months, at addresses from 1."""
    meters = [HeatMeter(f"3{n:07}", n, moving=True) for n in range(1, count + 1)]
    for meter in randomize_meters(meters):
        months, end = {}, date.today()
        for age in range(1, month_count + 1):
            end = end.replace(day=1) - timedelta(days=1)
            months[end] = int(meter.totals[1]) - Decimal(500 * age)
        meter.months = months
    return meters


def get_expected_energy(meter: RegisterMeter, decimals: int = 2) -> Decimal:
    """Return the sum of the totals of `meter` in kWh, each truncated to `decimals`."""
    step_count = sum(int(total * 10**decimals) for total in meter.totals.values())
    return Decimal(step_count).scaleb(-decimals)


def read_telegrams(meter: RegisterMeter, count: int = 1) -> list[bytes]:
    """Return the first `count` telegrams of a readout from a copy of `meter`."""
    meter, replies = deepcopy(meter), []
    for index in range(count):
        body = [_REQ_UD2[index % 2], meter.address]
        request = Request.parse(bytes([0x10, *body, sum(body) % 256, 0x16]))
        answer = meter.handle(request, meter.baudrate, Random(0))
        assert answer is not None
        replies.append(answer.data)
    return replies


def get_wire_time(size: int) -> float:
    """Return the seconds needed to transmit `size` bytes."""
    return size * BITS_PER_BYTE / BAUDRATE


def get_exchange_time(
    meter: RegisterMeter, request_size: int, reply_size: int
) -> float:
    """Return the seconds for a request to `meter` and its reply; sizes in bytes."""
    return get_wire_time(request_size + reply_size) + meter.answer_delay


def get_readout_time(meter: RegisterMeter, telegram_count: int = 1) -> float:
    """Return the minimum seconds to read `telegram_count` telegrams from `meter`."""
    replies = [len(telegram) for telegram in read_telegrams(meter, telegram_count)]
    if telegram_count > 1:
        # A multi-telegram readout starts with SND_NKE and its acknowledgement.
        replies.append(1)
    return sum(get_exchange_time(meter, SHORT_FRAME, reply) for reply in replies)
