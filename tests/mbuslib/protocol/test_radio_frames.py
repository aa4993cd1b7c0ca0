"""Tests of the layers, the encryption and the compact frames of radio meters."""

from decimal import Decimal

import pytest

from custom_components.mbus.mbuslib import (
    CompactFormats,
    DecryptionFailure,
    LongFrame,
    PayloadError,
    Readout,
    decode_radio_frame,
    decode_telegram,
    parse_frame,
    parse_key,
    read_radio_header,
)
from simulator.wireless.link_layer import compute_crc
from tests.radio_telegrams import (
    STANDARD_KINDS,
    TEST_KEY,
    encrypt_frame,
    load_radio_row,
    load_radio_rows,
)

WRONG_KEY = "0123456789ABCDEF0123456789ABCDEF"
PRIOS_KEY = "0123456789ABCDEF"
# For each kind of encryption: the first record, and the message counter.
ENCRYPTED_ROWS = {
    "kam-kamwater-r10": ("02ff207100", None),
    "aaa-aventieswm-r1": ("0413281e0700", None),
    "xee-xeeny-r1": ("016714", 0x5B26),
    "kaw-kamwater-r9": ("046d1c2a2f3c", 0x0E578C),
}
LINK_HEADER = "44 2D4D 78563412 01 07"
VOLUME = "0413 39300000"


def set_length(frame):
    return bytes([len(frame) - 1]) + frame[1:]


def build_frame(layers):
    return set_length(bytes.fromhex(f"00 {LINK_HEADER} {layers}"))


def encode_crc(text):
    return compute_crc(bytes.fromhex(text)).to_bytes(2, "little").hex()


def build_compact_payload(*records):
    """Return the payload for `records`, each a pair of a header and a value in hex."""
    headers, values = zip(*records, strict=True)
    full_frame = "".join(map("".join, records))
    return encode_crc("".join(headers)) + encode_crc(full_frame) + "".join(values)


def format_records(telegram):
    return [(record.header.raw + record.data).hex() for record in telegram.records]


def load_encrypted_frame(name):
    row = load_radio_row(name)
    return row["frames"][-1], row["key"]


@pytest.mark.parametrize("name", ENCRYPTED_ROWS)
def test_real_frame_is_decrypted_only_by_its_key(name):
    frame, key = load_encrypted_frame(name)
    encrypted = decode_radio_frame(frame)
    assert encrypted.decryption_failure is DecryptionFailure.NO_KEY
    for wrong_key in (WRONG_KEY, PRIOS_KEY):
        telegram = decode_radio_frame(frame, wrong_key)
        assert telegram.decryption_failure is DecryptionFailure.WRONG_KEY
        assert (telegram.records, telegram.is_decrypted) == ((), False)
    telegram = decode_telegram(encrypted.frame, key)
    assert (format_records(telegram)[0], telegram.message_counter) == ENCRYPTED_ROWS[
        name
    ]
    assert telegram.is_decrypted
    assert bytes(telegram.frame) == frame


@pytest.mark.parametrize("name", ENCRYPTED_ROWS)
def test_wrong_length_is_not_a_wrong_key(name):
    frame, key = load_encrypted_frame(name)
    for data in (*(frame[:n] for n in range(11, len(frame))), set_length(frame[:-2])):
        telegram = decode_radio_frame(data, key)
        assert (telegram.payload_error, telegram.records) == (
            PayloadError.CUT_SHORT,
            (),
        )
    assert not decode_radio_frame(set_length(frame + b"\xab\xcd"), key).encrypted


@pytest.mark.parametrize("name", ["xee-xeeny-r1", "kaw-kamwater-r9"])
def test_modified_authenticated_frame_has_no_records(name):
    frame, key = load_encrypted_frame(name)
    original = format_records(decode_radio_frame(frame, key))
    for index in range(13, len(frame)):
        modified = frame[:index] + bytes([frame[index] ^ 1]) + frame[index + 1 :]
        records = format_records(decode_radio_frame(modified, key))
        # The AFL's fragment number and a reserved bit are outside the MAC.
        is_ignored = name == "xee-xeeny-r1" and index in (15, 16)
        assert records == (original if is_ignored else [])


def test_real_frames_have_their_identity_and_records():
    without_records = set()
    for row in (row for row in load_radio_rows() if row["kind"] in STANDARD_KINDS):
        formats = CompactFormats([row["format"]] if "format" in row else [])
        *_, telegram = (
            decode_radio_frame(f, row["key"], formats) for f in row["frames"]
        )
        header = read_radio_header(row["frames"][-1])
        assert header.address == telegram.secondary
        assert header.address.id == row["id"].upper()
        assert header.is_encrypted == telegram.is_decrypted == bool(row["key"]), row[
            "name"
        ]
        if not telegram.records:
            without_records.add(row["name"])
        anonymized = Readout(telegrams=[telegram]).anonymize("70000001")
        if telegram.records:
            parts = [decode_telegram(parse_frame(frame)) for frame in anonymized]
            assert sum((part.headers for part in parts), ()) == telegram.headers
    # Both end in two bytes that are no record, so that their format is in doubt.
    assert without_records == {"lse-qcaloric-r6", "qds-qwaterv2-r1"}


@pytest.mark.parametrize("name", [*ENCRYPTED_ROWS, "efe-engelmann-faw-r2"])
def test_anonymized_encrypted_frame_has_no_id(name):
    frame, _ = load_encrypted_frame(name)
    (anonymized,) = Readout(telegrams=[decode_radio_frame(frame)]).anonymize("70000001")
    assert read_radio_header(anonymized).link_address.id == "70000001"
    assert set(anonymized[11:]) == {0xFF}


def test_repeated_frame_has_the_same_fingerprint():
    frame, key = load_encrypted_frame("kam-kamwater-r10")
    repeated = frame[:11] + bytes([frame[11] | 0x10]) + frame[12:]
    original, copy = (decode_radio_frame(data, key) for data in (frame, repeated))
    assert (copy.fingerprint, copy.records) == (original.fingerprint, original.records)
    first, repeated, following = (
        decode_radio_frame(build_frame(f"7A {header} {VOLUME}")).fingerprint
        for header in ("01 00 0000", "01 00 0100", "02 00 0000")
    )
    assert first == repeated != following


@pytest.mark.parametrize(
    "layers",
    [
        f"78 {VOLUME}",
        f"7A 01 00 0005 {VOLUME}",
        f"8C 20 01 78 {VOLUME}",
        f"8E 20 01 {'11' * 8} 78 {VOLUME}",
        f"8D 20 01 01000000 {encode_crc('78' + VOLUME)} 78 {VOLUME}",
        f"8F 20 01 {'11' * 8} 01000000 {encode_crc('78' + VOLUME)} 78 {VOLUME}",
    ],
)
def test_plaintext_layers_are_decoded(layers):
    telegram = decode_radio_frame(build_frame(layers), TEST_KEY)
    assert [record.value for record in telegram.records] == [Decimal("12.345")]
    assert not telegram.is_decrypted
    assert not read_radio_header(build_frame(layers)).is_encrypted


@pytest.mark.parametrize(
    ("layers", "expected"),
    [
        (f"A5 {VOLUME}", PayloadError.UNKNOWN_FORMAT),
        (f"7A 01 00 0011 {VOLUME}", PayloadError.UNKNOWN_FORMAT),
        (f"78 {VOLUME} 0413 01", PayloadError.UNKNOWN_FORMAT),
        (f"8D 20 01 010000E0 0000 78 {VOLUME}", PayloadError.UNKNOWN_FORMAT),
        (f"7A 01 00 1005 {VOLUME}", PayloadError.CUT_SHORT),
        ("8D 20 01", PayloadError.CUT_SHORT),
        ("90 0F 00", PayloadError.CUT_SHORT),
        ("72 01", PayloadError.CUT_SHORT),
        (f"7A 01 00 1009 {VOLUME}", DecryptionFailure.UNSUPPORTED),
        (f"7A 01 00 0007 10 {VOLUME}", DecryptionFailure.UNSUPPORTED),
    ],
)
def test_unreadable_payload_has_no_records(layers, expected):
    telegram = decode_radio_frame(build_frame(layers), TEST_KEY)
    assert (telegram.payload_error or telegram.decryption_failure) is expected
    assert (telegram.records, telegram.secondary.id) == ((), "12345678")


def test_decrypted_unknown_payload_is_not_a_wrong_key():
    frame = encrypt_frame(build_frame("7A 01 00 1005 2F2F" + "FF" * 14))
    telegram = decode_radio_frame(frame, TEST_KEY)
    assert telegram.payload_error is PayloadError.UNKNOWN_FORMAT
    assert telegram.is_decrypted


def test_apator_prefix_is_skipped():
    frame = build_frame(f"B6 02 AABB 7A 01 00 0000 {VOLUME}")
    assert decode_radio_frame(frame).payload_error is PayloadError.UNKNOWN_FORMAT
    frame = frame[:2] + b"\x01\x06" + frame[4:]
    assert format_records(decode_radio_frame(frame)) == ["041339300000"]
    telegram = decode_radio_frame(set_length(frame[:14]))
    assert telegram.payload_error is PayloadError.CUT_SHORT


def test_password_is_redacted_in_the_frame():
    telegram = decode_radio_frame(build_frame(f"78 {VOLUME} 04FD16 A1A2A3A4"))
    assert bytes(telegram.frame) == build_frame(f"78 {VOLUME} 04FD16 00000000")


def test_compact_format_is_learned_stored_and_shared():
    row = load_radio_row("kam-kamwater-r2")
    (full, compact), key, changes = row["frames"], row["key"], []
    formats = CompactFormats(on_change=lambda: changes.append(formats.serialize()))
    waiting = decode_radio_frame(compact, key, formats)
    assert waiting.payload_error is PayloadError.WAITING_FOR_FULL_FRAME
    assert (waiting.is_decrypted, waiting.encrypted) == (True, False)
    for _ in range(2):
        expected = format_records(decode_radio_frame(full, key, formats))
    assert changes == [["02ff2004134413615b6167"]]
    restored = CompactFormats(["no hex", "84", *changes[0]])
    assert format_records(decode_radio_frame(compact, key, restored)) == expected
    other_meter = build_frame("79 EDA8 6AB6 7100 08190000 08190000 7F 13")
    assert format_records(decode_radio_frame(other_meter, None, restored)) == expected


def test_colliding_signatures_are_resolved_by_the_full_frame_crc():
    candidates = (
        f"02{a:02x}02{b:02x}02{c:02x}"
        for a in range(64)
        for b in range(64)
        for c in range(64)
    )
    by_signature = {}
    second = next(
        text
        for text in candidates
        if by_signature.setdefault(encode_crc(text), text) != text
    )
    first = by_signature[encode_crc(second)]
    records = [(second[n : n + 4], "0100") for n in (0, 4, 8)]
    frame = build_frame("79" + build_compact_payload(*records))
    assert decode_radio_frame(frame, None, CompactFormats([first])).records == ()
    telegram = decode_radio_frame(frame, None, CompactFormats([first, second]))
    assert format_records(telegram) == list(map("".join, records))


def test_compact_values_may_be_variable_and_end_in_a_filler():
    records = [("0dfd11", "024142"), ("0413", "0100002f")]
    payload = f"2F2F {build_compact_payload(*records)} 2F2F2F"
    frame = encrypt_frame(build_frame(f"7B 01 00 1005 {payload}"))
    telegram = decode_radio_frame(frame, TEST_KEY, CompactFormats(["0dfd110413"]))
    assert format_records(telegram) == list(map("".join, records))


def test_least_recently_used_format_is_evicted():
    formats = CompactFormats(["0413"])
    compact = build_frame("79" + build_compact_payload(("0413", "39300000")))
    for index in range(2 * CompactFormats.MAX_FORMATS):
        records = f"01{index % 64:02x} 00 01{index // 64:02x} 00"
        decode_radio_frame(build_frame(f"78 {records}"), None, formats)
        assert decode_radio_frame(compact, None, formats).records
    assert len(formats.serialize()) == CompactFormats.MAX_FORMATS


def test_gateway_forwards_encrypted_compact_frames():
    row, formats = load_radio_row("kam-kamwater-r2"), CompactFormats()
    header = bytes(read_radio_header(row["frames"][0]).address) + bytes(4)
    full, compact = (
        LongFrame(8, 1, 0x72, header + b"\x0d\xfd\x3b" + bytes([len(frame)]) + frame)
        for frame in row["frames"]
    )
    waiting = decode_telegram(compact, row["key"], formats)
    assert waiting.payload_error is PayloadError.WAITING_FOR_FULL_FRAME
    for frame in (full, compact):
        assert decode_telegram(frame, row["key"], formats).records[1].value == Decimal(
            "6.408"
        )


def test_prios_key_is_parsed():
    assert parse_key("01 23 45 67 89 ab cd ef") == PRIOS_KEY
