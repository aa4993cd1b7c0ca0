"""Modes 5 and 7, with the examples of OMS Annex N."""

from contextlib import suppress
from dataclasses import replace
from decimal import Decimal

import pytest

from custom_components.mbus.mbuslib.errors import DecodeError
from custom_components.mbus.mbuslib.protocol.anonymize import (
    anonymize_frame,
    anonymize_readout,
)
from custom_components.mbus.mbuslib.protocol.frames import parse_frame
from custom_components.mbus.mbuslib.protocol.security import DecryptionFailure
from custom_components.mbus.mbuslib.protocol.telegram import (
    TelegramStructure,
    decode_telegram,
)
from tests.telegrams import build_frame, build_raw_frame
from tools.fuzz.encryption import encrypt_frame

KEY = "000102030405060708090A0B0C0D0E0F"
MODE_5 = parse_frame(
    bytes.fromhex(
        "682C2C6808FD7288776655934455080004100500DFE2A782146D1513581CD2F83F3904"
        "0CFD10785634120C78443322112616"
    )
)
MODE_7 = parse_frame(
    bytes.fromhex(
        "683131680803900F002C25B30A0000A08518CCB022C5FD7278563412931533037500100710"
        "D371C801D409B0D928D5659759C2EC935B16"
    )
)
parametrize_security_mode = pytest.mark.parametrize(
    ("sealed", "number"), [(MODE_5, "55667788"), (MODE_7, "12345678")]
)


def flip_bits(encrypted_frame, position, bits):
    data = bytearray(encrypted_frame.data)
    data[position] ^= bits
    return replace(encrypted_frame, data=bytes(data))


def test_mode_5_with_plain_records_after_its_block():
    telegram = decode_telegram(MODE_5, KEY)
    assert (
        telegram.plaintext_frame.data[12:28].hex() == "2f2f0b6e341200426cfe044b6e563402"
    )
    assert [telegram.records[n].value for n in (0, 2, 4)] == [1234, 23456, 11223344]
    assert telegram.frame == MODE_5


def test_mode_7():
    telegram = decode_telegram(MODE_7, KEY)
    assert (
        telegram.plaintext_frame.data[12:].hex() == "2f2f0c1427048502046d32371f152f2f"
    )
    assert telegram.records[0].value == Decimal("28504.27")


@parametrize_security_mode
@pytest.mark.parametrize(
    ("key", "lock"),
    [(None, DecryptionFailure.NO_KEY), (KEY[::-1], DecryptionFailure.WRONG_KEY)],
)
def test_missing_key_decodes_only_the_header(sealed, number, key, lock):
    telegram = decode_telegram(sealed, key)
    assert (telegram.structure, telegram.secondary.id) == (
        TelegramStructure.LONG,
        number,
    )
    assert (telegram.decryption_failure, telegram.records) == (lock, ())


def test_mac_detects_every_bit_flip():
    # The MAC leaves out the fragment's number, and the flags that change nothing here.
    for position in set(range(len(MODE_7.data))) - {1}:
        for bit in range(8):
            if (position, bit) not in ((2, 0), (2, 4), (2, 7)):
                with suppress(DecodeError):
                    assert not decode_telegram(
                        flip_bits(MODE_7, position, 1 << bit), KEY
                    ).records


@pytest.mark.parametrize(
    ("encrypted", "mode"),
    [
        (build_frame("5A" * 16, signature="100F"), 15),
        (build_frame("5A" * 16, signature="0009"), 9),
        (build_frame("10" + "5A" * 16, signature="1007"), 7),
        (build_raw_frame(0x7A, "01 00 1005" + "5A" * 16), 5),
        pytest.param(flip_bits(MODE_7, 2, 0x40), 7, id="fragment"),
        pytest.param(flip_bits(MODE_7, 3, 0x0D), 7, id="GMAC"),
        pytest.param(flip_bits(MODE_7, 28, 0x07), 7, id="mode 0 under a MAC"),
        pytest.param(flip_bits(MODE_7, 29, 0x30), 7, id="other derivation"),
    ],
)
def test_unsupported_security_modes(encrypted, mode):
    telegram = decode_telegram(encrypted, KEY)
    assert (telegram.decryption_failure, telegram.security_mode) == (
        DecryptionFailure.UNSUPPORTED,
        mode,
    )


def test_blocks_that_begin_with_the_check_bytes_are_still_decrypted():
    litres = 92593
    false_match = encrypt_frame(
        build_frame("04 13" + litres.to_bytes(4, "little").hex()), KEY, 5
    )
    assert false_match.data[12:14] == b"\x2f\x2f"
    assert [r.value * 1000 for r in decode_telegram(false_match, KEY).records] == [
        litres
    ]
    assert decode_telegram(false_match).decryption_failure is DecryptionFailure.NO_KEY


def test_gateway_that_has_decrypted_needs_no_key():
    plain = build_frame("2F2F 0C 13 01000000" + "2F" * 8, signature="1005")
    assert decode_telegram(plain, KEY).records[0].value == Decimal("0.001")


@parametrize_security_mode
def test_anonymize_encrypted_telegram(sealed, number):
    (decrypted,) = anonymize_readout([decode_telegram(sealed, KEY)], "70000001")
    encrypted_telegram = anonymize_frame(sealed, "70000001")
    assert (
        decode_telegram(decrypted).records[0] == decode_telegram(sealed, KEY).records[0]
    )
    assert (
        decode_telegram(encrypted_telegram).decryption_failure
        is DecryptionFailure.NO_KEY
    )
    for result in (decrypted, encrypted_telegram):
        assert decode_telegram(result).secondary.id == "70000001"
        for secret in (number, "12345678", "11223344", "CC1885A0"):
            assert bytes.fromhex(secret)[::-1] not in result.data
