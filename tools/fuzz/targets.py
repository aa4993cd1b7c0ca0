"""The fuzz targets, and the invariants that must hold for any input."""

from collections.abc import Callable
from contextlib import suppress
from datetime import date
from decimal import Decimal
from functools import partial
import json
from pathlib import Path
from random import Random
from typing import Any, NamedTuple

from custom_components.mbus.billing.meter_list_parser import parse_meter_list
from custom_components.mbus.flows.form_fields import (
    InputError,
    IntegerSelector,
    RatioSelector,
)
from custom_components.mbus.flows.port_validation import build_gateway_url
from custom_components.mbus.history.stored_series import extract_stored_series
from custom_components.mbus.mbuslib import ProfileRegistry, profiles
from custom_components.mbus.mbuslib.bus_errors import PortError
from custom_components.mbus.mbuslib.decoding.profile_document import ProfileError
from custom_components.mbus.mbuslib.decoding.profile_parser import parse_profile
from custom_components.mbus.mbuslib.decoding.stored_values import (
    read_stored_values,
    renumber_storages,
)
from custom_components.mbus.mbuslib.errors import AddressError, DecodeError, HexError
from custom_components.mbus.mbuslib.protocol.address import parse_address
from custom_components.mbus.mbuslib.protocol.anonymize import (
    anonymize_readout,
    redact_secrets,
)
from custom_components.mbus.mbuslib.protocol.commands import (
    SND_NKE_SELECTION,
    build_selection_command,
    is_selection,
)
from custom_components.mbus.mbuslib.protocol.frames import FrameReader, LongFrame
from custom_components.mbus.mbuslib.protocol.telegram import (
    Telegram,
    decode_radio_frame,
    decode_telegram,
)
from custom_components.mbus.mbuslib.protocol.text_input import parse_hex, parse_key
from custom_components.mbus.registry.input_parsing import SECONDS_PER_UNIT
from simulator.captures import parse_meters

from . import inputs, receivers
from .inputs import ID, KEY, create_file_generator, create_text_generator

_REGISTRY = ProfileRegistry()


class Target(NamedTuple):
    """An input generator and its check. Only `expected_errors` may be raised."""

    generate: Callable[[Random], Any]
    run: Callable[[Any], object]
    expected_errors: type[Exception] | tuple[type[Exception], ...] = ()


def _check_frames(stream: bytes) -> None:
    bulk_reader, bytewise_reader = FrameReader(), FrameReader()
    frames = bulk_reader.feed(stream) + bulk_reader.flush()
    bytewise_frames = [
        frame for byte in stream for frame in bytewise_reader.feed(bytes([byte]))
    ]
    assert bytewise_frames + bytewise_reader.flush() == frames, (
        "the result depends on chunk size"
    )
    frame_byte_count = sum(len(bytes(frame)) for frame in frames)
    assert frame_byte_count + bulk_reader.skipped_byte_count == len(stream)


def _check_records(frame: LongFrame) -> None:
    telegram = decode_telegram(frame)
    json.dumps([record.as_dict() for record in telegram.records], allow_nan=False)
    assert not (telegram.encrypted and telegram.records)


def _decode_frames(frames: list[LongFrame], key: str | None = KEY) -> list[Telegram]:
    telegrams = []
    for frame in frames:
        with suppress(DecodeError):
            telegrams.append(decode_telegram(frame, key))
    return telegrams


def _check_interpretation(frames: list[LongFrame]) -> None:
    telegrams = _decode_frames(frames)
    read_stored_values(telegrams, _REGISTRY.interpret(telegrams).readings)


def _check_compact_profile(data: bytes) -> None:
    _check_interpretation([LongFrame(0x08, 1, 0x78, data)])


def _generate_compact_profile(rng: Random) -> bytes:
    values = rng.randbytes(rng.randrange(2, 30))
    vife = rng.choice((0x13, 0x1E, 0x1F))
    base = "0413 10270000 8404 13 E8030000 8204 6C 41 31 8D04 93"
    return inputs.mutate_bytes(
        rng, bytes.fromhex(base) + bytes([vife, len(values)]) + values
    )


def _check_decryption(frames: tuple[LongFrame, LongFrame]) -> None:
    plain, tampered = frames
    records = decode_telegram(tampered, KEY).records
    assert [r.data for r in records] in (
        [],
        [r.data for r in decode_telegram(plain).records],
    )
    assert not decode_telegram(tampered, KEY[::-1]).records


def _generate_mode_2_frame(rng: Random) -> LongFrame:
    return LongFrame(
        0x08,
        1,
        0x76,
        inputs.mutate_bytes(rng, inputs.generate_valid_response(rng).data),
    )


def _check_mode_2(frame: LongFrame) -> None:
    _check_records(frame)
    _check_interpretation([frame])
    assert len(decode_telegram(frame).frame.data) == len(frame.data)
    anonymized = anonymize_readout([decode_telegram(frame)], "70000001")[0]
    assert len(anonymized.data) == len(frame.data)


def _check_periods(frames: list[LongFrame]) -> None:
    default_telegrams, selected = _decode_frames(frames[:1]), _decode_frames(frames) * 2
    telegrams = [
        *default_telegrams,
        *renumber_storages(default_telegrams, selected, date(2027, 1, 1)),
    ]
    extract_stored_series(telegrams, _REGISTRY.interpret(telegrams).readings, 1.8e9)


def _check_commands(data: bytes) -> None:
    for table in parse_profile(data):
        for selection in (
            *table.model.get("pages", ()),
            *table.model.get("months", ()),
        ):
            assert is_selection(selection), "the cache would reject this selection"
            if selection != SND_NKE_SELECTION:
                command = build_selection_command(selection, 0x73, date.today())
                assert len(bytes(command.to_frame(1))) < 50


def _generate_radio_frame(rng: Random) -> bytes:
    header = inputs.generate_valid_response(rng).data
    return inputs.mutate_bytes(
        rng, inputs.build_radio_frame(rng, header, inputs.generate_response(rng))
    )


def _check_radio_frame(raw: bytes) -> None:
    _REGISTRY.interpret([decode_radio_frame(raw, KEY)])


def _check_traffic(stream: bytes) -> None:
    assert len(redact_secrets(stream)) == len(stream)


def _check_anonymization(frames: list[LongFrame]) -> None:
    for key in (KEY, None):
        telegrams = _decode_frames(frames, key)
        results = anonymize_readout(telegrams, "70000001")
        for old, new in zip(telegrams, results, strict=True):
            assert len(bytes(new)) == len(bytes(old.plaintext_frame or old.frame))
            if old.secondary and old.secondary.id == ID:
                assert bytes.fromhex(ID)[::-1] not in new.data, (
                    "the original ID was not replaced"
                )


def _check_address(text: str) -> None:
    address = parse_address(text)
    assert parse_address(str(address)) == address


def _check_key(text: str) -> None:
    assert len(bytes.fromhex(parse_key(text))) in (8, 16)


def _check_meter_list(data: bytes) -> None:
    for encoding in ("utf-8", "cp1252"):
        for _, error in parse_meter_list(data.decode(encoding, "replace")).errors:
            assert KEY not in str(error.translation_placeholders), (
                "the error has the key"
            )


_LISTS = create_file_generator(
    f'Haus 3\nZählernummer;Name;Schlüssel;Eichfrist\n="0047";"Küche; links";{KEY};2029',
    f"ID\tInterval (min)\tCalibrated until\tKey\r\n{ID}\t15\t31 Dec 2029\t{KEY}\r\n",
)
_COMMANDS = create_file_generator(
    "maker: SON\npages: [51 01 FF 08 01, 0x50 0x20, B1]",
    "maker: ABB\nmonths: {command: 51 02 EC FF F9 19 date, back: SND_NKE}",
)
_ADDRESSES = create_text_generator(
    "17", "0xFA", "Nr. 1900 0155", "1 SBC 00 1900 0155", ID + "2D2C3504"
)
_PROFILES = [
    path.read_text() for path in sorted(Path(profiles.__path__[0]).glob("*.yaml"))
]
TARGETS = {
    "frames": Target(inputs.generate_stream, _check_frames),
    "telegrams": Target(inputs.generate_response, _check_records, DecodeError),
    "interpretation": Target(inputs.generate_readout, _check_interpretation),
    "decryption": Target(inputs.generate_tampered_pair, _check_decryption, DecodeError),
    "radio frames": Target(_generate_radio_frame, _check_radio_frame, DecodeError),
    "link layer": Target(
        receivers.generate_link_frame, receivers.check_link_frame, DecodeError
    ),
    "receivers": Target(receivers.generate_stream, receivers.check_stream),
    "text lines": Target(receivers.generate_line, receivers.check_line),
    "mode 2": Target(_generate_mode_2_frame, _check_mode_2, DecodeError),
    "periods": Target(inputs.generate_readout, _check_periods),
    "commands": Target(_COMMANDS, _check_commands, ProfileError),
    "traffic": Target(inputs.generate_stream, _check_traffic),
    "anonymizing": Target(inputs.generate_readout, _check_anonymization),
    "addresses": Target(_ADDRESSES, _check_address, AddressError),
    "keys": Target(
        create_text_generator(KEY, "Key: " + bytes.fromhex(KEY).hex(":")),
        _check_key,
        HexError,
    ),
    "hex": Target(
        create_text_generator("04 6D 1E", "0x4, 0x6d", "046Dh"), parse_hex, HexError
    ),
    "compact profiles": Target(_generate_compact_profile, _check_compact_profile),
    "profiles": Target(create_file_generator(*_PROFILES), parse_profile, ProfileError),
    "ratios": Target(
        create_text_generator("250 / 5 A", "1,5"),
        RatioSelector("a", Decimal(1)).parse,
        InputError,
    ),
    "numbers": Target(
        create_text_generator("15 min", "30"),
        IntegerSelector(0, 86400, SECONDS_PER_UNIT).parse,
        InputError,
    ),
    "hosts": Target(
        create_text_generator("http://gateway:26/", "[::1]:23", "udp://gateway:10001"),
        partial(build_gateway_url, port=1, rfc2217=False),
        PortError,
    ),
    "meter lists": Target(_LISTS, _check_meter_list),
    "captures": Target(inputs.generate_capture, parse_meters, ValueError),
}
