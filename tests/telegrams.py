"""Real telegrams from `TELEGRAM_DIRECTORY`, and builders of synthetic ones."""

from collections.abc import Iterator
from decimal import Decimal
import json
from pathlib import Path
import random

import pytest

from custom_components.mbus.mbuslib import Interpretation, ProfileRegistry
from custom_components.mbus.mbuslib.protocol.frames import LongFrame, parse_frame
from custom_components.mbus.mbuslib.protocol.telegram import Telegram, decode_telegram
from simulator import Replay

TELEGRAM_DIRECTORY = Path(__file__).resolve().parents[2] / "shared" / "telegrams"
_SKIP_REASON = "the real telegrams are not in ../shared/telegrams"

ELECTRICITY, GAS, HEAT, WATER = 2, 3, 4, 7


def list_real_frame_names(pattern: str = "*/*") -> list[object]:
    """Return names like `libmbus/abb_delta` for `pattern`, or a skip parameter."""
    paths = sorted(TELEGRAM_DIRECTORY.glob(f"{pattern}.hex"))
    names: list[object] = [f"{path.parent.name}/{path.stem}" for path in paths]
    return names or [pytest.param("", marks=pytest.mark.skip(reason=_SKIP_REASON))]


def load_real_bytes(name: str) -> bytes:
    """Return the frame `name`. Skip the test if the directory is missing."""
    if not TELEGRAM_DIRECTORY.is_dir():
        pytest.skip(_SKIP_REASON)
    return bytes.fromhex((TELEGRAM_DIRECTORY / f"{name}.hex").read_text())


def load_real_readouts(name: str = "readouts") -> list[dict]:
    """Return the rows of `<name>.jsonl`. Skip the test if the directory is missing."""
    if not TELEGRAM_DIRECTORY.is_dir():
        pytest.skip(_SKIP_REASON)
    lines = (TELEGRAM_DIRECTORY / f"{name}.jsonl").read_text().splitlines()
    return [json.loads(line) for line in lines]


def load_real_frame(name: str) -> LongFrame:
    frame = parse_frame(load_real_bytes(name))
    assert isinstance(frame, LongFrame)
    return frame


def interpret_real_frames(*names: str) -> Interpretation:
    return ProfileRegistry().interpret(
        [decode_telegram(load_real_frame(name)) for name in names]
    )


def build_frame(
    records: str,
    manufacturer: str = "XYZ",
    medium: int = WATER,
    *,
    version: int = 1,
    status: int = 0,
    signature: str = "0000",
) -> LongFrame:
    """Return an RSP_UD frame of meter 12345678 with `records`, given in hex."""
    code = sum(ord(c) - 64 << n for c, n in zip(manufacturer, (10, 5, 0), strict=True))
    header = code.to_bytes(2, "little") + bytes([version, medium, 42, status])
    return build_raw_frame(0x72, f"78563412 {header.hex()} {signature} {records}")


def build_raw_frame(ci: int, data: str) -> LongFrame:
    return LongFrame(0x08, 1, ci, bytes.fromhex(data))


def build_telegram(records: str, *args, **kwargs) -> Telegram:
    return decode_telegram(build_frame(records, *args, **kwargs))


def interpret_records(records: str, *args, **kwargs) -> Interpretation:
    return ProfileRegistry().interpret([build_telegram(records, *args, **kwargs)])


def create_replay_meter(records: str, *args, address: int = 1, **kwargs) -> Replay:
    """Return a meter that sends `records`, with the ID 10000000 + `address`."""
    meter = Replay([bytes(build_frame(records, *args, **kwargs))], address)
    meter.id = f"{10000000 + address}"
    return meter


def set_replay_records(meter: Replay, records: str) -> None:
    """Make `meter` send `records`, and keep its ID."""
    meter_id = meter.id
    frame = build_frame(
        records, meter.manufacturer, meter.medium, version=meter.version
    )
    meter.telegrams = [bytes(frame)]
    meter.id = meter_id


def format_readings(readout: Interpretation) -> dict[str, str | None]:
    """Return each reading as text such as `2.93 kWh`, without trailing zeros."""
    texts: dict[str, str | None] = {}
    for key, reading in readout.readings.items():
        value, unit = reading.value, reading.measurand.unit or ""
        if isinstance(value, Decimal):
            value = f"{value.normalize():f}"
        texts[key] = None if value is None else f"{value} {unit}".strip()
    return texts


_SIZES = {1: 1, 2: 2, 3: 3, 4: 4, 5: 4, 6: 6, 7: 8, 9: 1, 10: 2, 11: 3, 12: 4, 14: 6}
_MANUFACTURERS = ("XYZ", "ABB", "SBC", "SEC", "KAM", "PAD", "GAV", "EMU", "JAN", "IME")


def generate_random_record(rng: random.Random) -> bytes:
    """Return a well-formed record with a random DIB, VIB and data."""

    def encode_extension_chain(codes: list[int]) -> bytes:
        return bytes([*(code | 0x80 for code in codes[:-1]), codes[-1]])

    def generate_codes(counts: tuple[int, ...]) -> list[int]:
        return [rng.randrange(128) for _ in range(rng.choice(counts))]

    coding = rng.choice(list(_SIZES))
    dib = encode_extension_chain(
        [coding | rng.choice((0, 0, 0, 0, 1, 3, 4)) << 4, *generate_codes((0, 0, 0, 1))]
    )
    vif = rng.choice(
        (
            [rng.randrange(0x6F)],
            [0x7B, *generate_codes((1,))],
            [0x7F, *generate_codes((1,))],
        )
    )
    if rng.random() < 0.3:
        vif = [0x7D, rng.randrange(0x7D)]
    vib = encode_extension_chain([*vif, *generate_codes((0, 0, 1, 1, 2))])
    return dib + vib + rng.randbytes(_SIZES[coding])


def generate_random_frames(seed: int, count: int) -> Iterator[LongFrame]:
    """Yield `count` frames of random records, from manufacturers with a profile."""
    rng = random.Random(seed)
    for _ in range(count):
        records = b"".join(
            generate_random_record(rng) for _ in range(rng.randrange(14))
        )
        yield build_frame(
            records.hex(),
            rng.choice(_MANUFACTURERS),
            rng.choice((2, 2, 2, 3, 4, 7, 13)),
            version=rng.choice((2, 0x10, 0x20)),
            status=rng.choice((0, rng.randrange(256))),
        )
