"""Builds a radio frame from records: the layers, encryption and compact frames."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.ciphers.aead import AESCCM
from cryptography.hazmat.primitives.cmac import CMAC

from .link_layer import compute_crc

type Security = Literal["none", "mode5", "mode7", "mode10", "ell"]

_SND_NR = b"\x44"
_CI_SHORT_ELL, _CI_ENCRYPTED_ELL = 0x8C, 0x8D
_CI_INDEX = 10
_COMMUNICATION_CONTROL, _REPEATED_BIT = 0x20, 0x10
_AES_CTR_SESSION = 1 << 29
# Length, FCL with the flags for MCL, counter and MAC, and MCL for an 8-byte CMAC.
_AFL_HEADER = bytes.fromhex("90 0F 002C 25")
# All data is encrypted, the key is derived, and the tag has 8 bytes.
_MODE_10_CONFIGURATION = bytes.fromhex("FF2A 1001")
_TAG_SIZE = 8


@dataclass(frozen=True, slots=True, kw_only=True)
class Envelope:
    """The fields around the records of one telegram."""

    address: bytes
    """The meter's manufacturer, ID, version and medium, in transmission order."""
    module_address: bytes | None = None
    """A radio module's link address. The meter is then named by a long header."""
    security: Security = "none"
    key: bytes = b""
    access_number: int = 0
    status: int = 0
    counter: int = 0
    is_compact: bool = False

    def build_frame(self, payload: bytes) -> bytes:
        """Return the frame with `payload`, from the L field on and without CRCs."""
        build_layers = {
            "none": self._build_plain,
            "mode5": self._build_mode_5,
            "mode7": self._build_mode_7,
            "mode10": self._build_mode_10,
            "ell": self._build_ell,
        }[self.security]
        body = _SND_NR + self._link_address + build_layers(payload)
        return bytes([len(body)]) + body

    @property
    def _link_address(self) -> bytes:
        return self.module_address or self.address

    def _build_header(self, configuration: bytes) -> bytes:
        fields = bytes([self.access_number, self.status]) + configuration
        if not self.module_address:
            return bytes([0x7B if self.is_compact else 0x7A]) + fields
        identity = self.address[2:6] + self.address[:2] + self.address[6:]
        return bytes([0x73 if self.is_compact else 0x72]) + identity + fields

    def _build_ell_header(self, ci: int) -> bytes:
        return bytes([ci, _COMMUNICATION_CONTROL, self.access_number])

    def _derive_key(self, constant: int) -> bytes:
        counter = self.counter.to_bytes(4, "little")
        return _compute_cmac(
            self.key, bytes([constant]) + counter + self.address[2:6] + b"\x07" * 7
        )

    def _build_plain(self, payload: bytes) -> bytes:
        return self._build_header(bytes(2)) + payload

    def _build_mode_5(self, payload: bytes) -> bytes:
        iv = self.address + bytes([self.access_number]) * 8
        blocks = _encrypt_cbc(self.key, iv, payload)
        return self._build_header(bytes([len(blocks), 5])) + blocks

    def _build_mode_7(self, payload: bytes) -> bytes:
        blocks = _encrypt_cbc(self._derive_key(0), bytes(16), payload)
        inner = self._build_header(bytes([len(blocks), 7, 0x10])) + blocks
        counter = self.counter.to_bytes(4, "little")
        mac = _compute_cmac(self._derive_key(1), _AFL_HEADER[-1:] + counter + inner)
        afl = _AFL_HEADER + counter + mac[:_TAG_SIZE]
        return self._build_ell_header(_CI_SHORT_ELL) + afl + inner

    def _build_mode_10(self, payload: bytes) -> bytes:
        header = self._build_header(_MODE_10_CONFIGURATION)
        counter = self.counter.to_bytes(4, "little")
        nonce = self.address + b"\x00" + counter[::-1]
        data = AESCCM(self._derive_key(0), _TAG_SIZE).encrypt(nonce, payload, header)
        return self._build_ell_header(_CI_SHORT_ELL) + header + counter + data

    def _build_ell(self, payload: bytes) -> bytes:
        if self.module_address:
            inner = self._build_plain(payload)
        else:
            inner = bytes([0x79 if self.is_compact else 0x78]) + payload
        session = (_AES_CTR_SESSION | self.counter).to_bytes(4, "little")
        iv = self._link_address + bytes([_COMMUNICATION_CONTROL]) + session + bytes(3)
        encryptor = Cipher(algorithms.AES(self.key), modes.CTR(iv)).encryptor()
        data = encryptor.update(_encode_crc(inner) + inner)
        return self._build_ell_header(_CI_ENCRYPTED_ELL) + session + data


def build_payload(records: Sequence[tuple[bytes, bytes]], *, is_compact: bool) -> bytes:
    """Return the payload for `records`, each of which is a header and its data."""
    full_payload = b"".join(header + data for header, data in records)
    if not is_compact:
        return full_payload
    signature = _encode_crc(b"".join(header for header, _ in records))
    return signature + _encode_crc(full_payload) + b"".join(data for _, data in records)


def mark_as_repeated(frame: bytes) -> bytes:
    """Return a repeater's copy of `frame`. With an ELL, it has CC bit 4 set."""
    copy = bytearray(frame)
    if copy[_CI_INDEX] in (_CI_SHORT_ELL, _CI_ENCRYPTED_ELL):
        copy[_CI_INDEX + 1] |= _REPEATED_BIT
    return bytes(copy)


def _encode_crc(data: bytes) -> bytes:
    return compute_crc(data).to_bytes(2, "little")


def _encrypt_cbc(key: bytes, iv: bytes, payload: bytes) -> bytes:
    plaintext = b"\x2f\x2f" + payload
    plaintext += b"\x2f" * (-len(plaintext) % 16)
    return Cipher(algorithms.AES(key), modes.CBC(iv)).encryptor().update(plaintext)


def _compute_cmac(key: bytes, data: bytes) -> bytes:
    cmac = CMAC(algorithms.AES(key))
    cmac.update(data)
    return cmac.finalize()
