"""Generators of well-formed input, and mutations of it."""

from collections.abc import Callable
from dataclasses import replace
import json
from random import Random

from custom_components.mbus.mbuslib.decoding.manufacturers import MANUFACTURERS
from custom_components.mbus.mbuslib.protocol.frames import LongFrame

from .encryption import encrypt_frame

KEY = "000102030405060708090A0B0C0D0E0F"
ID = "91827364"

_MANUFACTURER_CODES = sorted(MANUFACTURERS)
_SIZES = (0, 1, 2, 3, 4, 4, 6, 8, 0, 1, 2, 3, 4, None, 6)
_BOUNDARY_BYTES = (
    b"\x00\x01\x05\x07\x0d\x0f\x1f\x2f\x68\x7c\x7f\x80\x99\xfb\xfc\xfd\xff"
)
_CIS = (0x6E, 0x6F, 0x70, 0x72, 0x73, 0x78, 0x7A, 0x90)
_TEXT_FRAGMENTS = (
    *"0159aAfFxXh .,:;-/#$'\"`{}[]&*!|>%\\\t\r\n\0\u00a0\u200b\ufeff\u0663\u00b2\u00df",
    *("0x", "```", "null", "true", "1e999", "-1", "[" * 2000, "9" * 5000, "\n  "),
)


def _encode_extension_chain(codes: list[int]) -> bytes:
    return bytes([*(code | 0x80 for code in codes[:-1]), codes[-1]])


def _generate_data(rng: Random, size: int) -> bytes:
    digits = bytes.fromhex("".join(rng.choices("0000123456789", k=2 * size)))
    return rng.choice(
        (rng.randbytes(size), digits, bytes([rng.choice(_BOUNDARY_BYTES)]) * size)
    )


def _generate_record(rng: Random) -> bytes:
    def generate_extensions(*counts: int) -> list[int]:
        return [rng.randrange(128) for _ in range(rng.choice(counts))]

    coding = rng.randrange(len(_SIZES))
    dib = _encode_extension_chain(
        [
            coding | rng.choice((0, 0, 0, 1, 3, 4)) << 4,
            *generate_extensions(0, 0, 0, 1, 2),
        ]
    )
    common_vif = rng.choice((0x03, 0x04, 0x06, 0x13, 0x2B, 0x6C, 0x6D, 0x78, 0x79))
    table = rng.choice((0x7B, 0x7D, 0x7D, 0x7F))
    vif = rng.choice(
        ([common_vif], [rng.randrange(0x7B)], [table, rng.randrange(0x7D)])
    )
    vib = _encode_extension_chain([*vif, *generate_extensions(0, 0, 0, 1, 2)])
    if rng.random() < 0.03:
        vib = b"\x7c\x03" + rng.choice((b"HR%", rng.randbytes(3)))
    if (size := _SIZES[coding]) is None:
        size = rng.randrange(10)
        vib += bytes([rng.choice((0, 0, 0xC0, 0xD0, 0xE0)) + size])
    return dib + vib + _generate_data(rng, size)


def generate_valid_response(rng: Random) -> LongFrame:
    """Return a valid response of the meter `ID`, from a random known manufacturer."""
    letters = zip(rng.choice(_MANUFACTURER_CODES), (10, 5, 0), strict=True)
    manufacturer = sum(ord(letter) - 64 << shift for letter, shift in letters)
    medium = rng.choice((2, 2, 2, 3, 4, 7, 13, rng.randrange(64)))
    version, access, status = rng.randbytes(3)
    header = bytes.fromhex(ID)[::-1] + manufacturer.to_bytes(2, "little")
    header += bytes([version, medium, access, rng.choice((0, status)), 0, 0])
    records = b"".join(_generate_record(rng) for _ in range(rng.randrange(11)))
    tail = rng.choice((b"", b"", b"\x1f", b"\x0f" + rng.randbytes(rng.randrange(12))))
    return LongFrame(0x08, 1, 0x72, header + records + tail)


def mutate_bytes(rng: Random, data: bytes) -> bytes:
    """Return `data` after up to three byte changes, insertions, deletions or cuts."""
    result = bytearray(data)
    for _ in range(rng.randrange(4)):
        index = rng.randrange(rng.choice((min(32, len(result)), len(result))) + 1)
        byte = bytes([rng.choice((rng.choice(_BOUNDARY_BYTES), rng.randrange(256)))])
        length = rng.choice((0, 1, 1, 1, 1, len(result)))
        result[index : index + length] = rng.choice((byte, byte, byte, b""))
    return bytes(result)


def build_radio_frame(rng: Random, header: bytes, frame: LongFrame) -> bytes:
    """Return the wired response `frame` as a radio frame of the meter in `header`."""
    layers = bytes([frame.ci]) + frame.data
    if frame.ci == 0x72 and rng.random() < 0.7:
        layers = b"\x7a" + frame.data[8:]
    extension = rng.choice((b"", b"\x8c\x20\x01", b"\x8e" + bytes(10)))
    body = b"\x44" + header[4:6] + header[:4] + header[6:8] + extension + layers
    return bytes([len(body[:255])]) + body[:255]


def generate_response(rng: Random) -> LongFrame:
    """Return a response that may be encrypted with `KEY`, mutated, or of another CI."""
    frame = generate_valid_response(rng)
    header = frame.data[:12]
    if rng.random() < 0.3:
        frame = encrypt_frame(frame, KEY, rng.choice((5, 7)))
    if rng.random() < 0.15:
        radio_frame = build_radio_frame(rng, header, frame)[:191]
        wrapper = rng.choice((b"\x0d\xfd\x3b", b"\x0f\x0d\x7f"))
        data = (
            header
            + _generate_record(rng)
            + wrapper
            + bytes([len(radio_frame)])
            + radio_frame
        )
        frame = replace(frame, ci=0x72, data=data)
    ci = rng.choice((*[frame.ci] * 6, rng.choice(_CIS), rng.randrange(256)))
    return replace(frame, ci=ci, data=mutate_bytes(rng, frame.data)[:252])


def generate_readout(rng: Random) -> list[LongFrame]:
    """Return one to three results of `generate_response`."""
    return [generate_response(rng) for _ in range(rng.randint(1, 3))]


def generate_stream(rng: Random) -> bytes:
    """Return one to four mutated frames, as a noisy line delivers them."""
    frames = (b"\xe5", bytes.fromhex("107B017C16"), bytes(generate_valid_response(rng)))
    return b"".join(
        mutate_bytes(rng, rng.choice(frames)) for _ in range(rng.randint(1, 4))
    )


def generate_tampered_pair(rng: Random) -> tuple[LongFrame, LongFrame]:
    """Return a plaintext response, and its mode 7 form mutated under the MAC."""
    plain = generate_valid_response(rng)
    encrypted = encrypt_frame(plain, KEY, 7, rng.getrandbits(32))
    data = encrypted.data[:3] + mutate_bytes(rng, encrypted.data[3:])
    return plain, replace(encrypted, data=data)


def create_text_generator(*samples: str) -> Callable[[Random], str]:
    """Return a function that generates one of `samples` with up to three edits."""

    def generate_input(rng: Random) -> str:
        text = rng.choice(samples)
        for _ in range(rng.randrange(4)):
            index = rng.randrange(len(text) + 1)
            fragment = rng.choice(
                (rng.choice(_TEXT_FRAGMENTS), "", text[rng.randrange(index + 1) :])
            )
            text = text[:index] + fragment + text[index + rng.choice((0, 0, 1, 1, 8)) :]
        return text

    return generate_input


def create_file_generator(*samples: str) -> Callable[[Random], bytes]:
    """Return a function that generates an edited text of `samples` as bytes.

    The encoding is random, and one result in five also has mutated bytes.
    """

    def generate_input(rng: Random) -> bytes:
        encoding = rng.choice(("utf-8", "utf-8", "utf-8-sig", "utf-16", "cp1252"))
        data = create_text_generator(*samples)(rng).encode(encoding, "replace")
        return mutate_bytes(rng, data) if rng.random() < 0.2 else data

    return generate_input


def generate_capture(rng: Random) -> bytes:
    """Return hex text or a diagnostics download, possibly inside a forum post."""
    text = bytes(generate_response(rng)).hex(" ")
    meter = {"primary_address": 1, "telegrams": [text], "extra_telegrams": {"B1": text}}
    content = rng.choice((text, json.dumps({"data": {"meters": [meter]}}, indent=1)))
    return create_file_generator(
        content, f"Mine:\n```\n{content}\n```", f"# Mine\n{content}"
    )(rng)
