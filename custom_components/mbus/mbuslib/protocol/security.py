"""Detection of encrypted records, and decryption of OMS security modes 5, 7 and 10.

Mode 7 needs the authentication and fragmentation layer (AFL, CI 90).
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from enum import Enum, auto
from hmac import compare_digest

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers import Cipher
from cryptography.hazmat.primitives.ciphers.aead import AESCCM
from cryptography.hazmat.primitives.ciphers.algorithms import AES128
from cryptography.hazmat.primitives.ciphers.modes import CBC, CTR
from cryptography.hazmat.primitives.cmac import CMAC

from ..errors import DecodeError
from .frames import DATA_OFFSET, LongFrame
from .layout import FILLER, find_layout

CI_AUTHENTICATED = 0x90

# The bits of the fragmentation control field.
_MORE_FRAGMENTS = 0x4000
_HAS_CONTROL = 0x2000
_HAS_LENGTH = 0x1000
_HAS_COUNTER = 0x0800
_HAS_MAC = 0x0400
_HAS_KEY_INFORMATION = 0x0200
_FIELDS_START = 3
# By the low nibble of the message control field.
_CMAC_SIZES = {3: 2, 4: 4, 5: 8, 6: 12, 7: 16}
_ENCRYPTION_KEY_PREFIX, _MAC_KEY_PREFIX = b"\0", b"\1"

LONG_HEADER_SIZE = 12
SHORT_HEADER_SIZE = 4
AES_KEY_SIZE = 16

_DES_MODES = (2, 3)
_AES_BLOCK_MODES = (4, 5, 7, 15)
_OTHER_MODES = (8, 9, 10, 13)
SECURITY_MODES = tuple(sorted(_DES_MODES + _AES_BLOCK_MODES + _OTHER_MODES))

_AES_BLOCK_SIZE = 16
_ALL_BLOCKS = 15
VERIFICATION_BYTES = bytes([FILLER, FILLER])
_DERIVED_BY_CMAC = 1

# Mode 10: the bits of the configuration and of its extension.
_ALL_BYTES = 0xFF
_HAS_TRANSPORT_COUNTER = 0x20
_HAS_KEY_VERSION = 0x40
_COUNTER_SIZE = 4


@dataclass(frozen=True, slots=True)
class AuthenticationLayer:
    """The layer's fields, each empty if it is absent, and the frame within."""

    inner: LongFrame
    is_protected: bool
    """Whether the frame may not be read as it is: it has a MAC, or is a fragment."""
    is_verifiable: bool
    """Whether it is unfragmented, and has a counter and a CMAC."""
    counter: bytes
    mac: bytes
    authenticated_data: bytes
    """The bytes that the MAC covers."""

    def derive_message_key(self, key: bytes) -> bytes | None:
        """Return the message key derived from `key`, or None if the MAC is wrong."""
        if len(key) != AES_KEY_SIZE:
            return None
        mac_key = _derive_key(key, _MAC_KEY_PREFIX, self.counter, self.inner.data)
        mac = _compute_cmac(mac_key, self.authenticated_data)
        if not compare_digest(mac[: len(self.mac)], self.mac):
            return None
        return _derive_key(key, _ENCRYPTION_KEY_PREFIX, self.counter, self.inner.data)

    def is_key_valid(self, key: bytes, blocks: bytes) -> bool:
        """Return whether `key` decrypts `blocks`, regardless of the MAC."""
        if len(key) != AES_KEY_SIZE:
            return False
        key = _derive_key(key, _ENCRYPTION_KEY_PREFIX, self.counter, self.inner.data)
        plaintext = _decrypt_cbc(blocks, len(blocks), key, bytes(_AES_BLOCK_SIZE))
        return plaintext.startswith(VERIFICATION_BYTES)


def parse_authentication_layer(frame: LongFrame) -> AuthenticationLayer:
    """Return the authentication layer of `frame`, which has CI 90."""
    data = frame.data
    if not data or not _FIELDS_START <= (end := 1 + data[0]) < len(data):
        raise DecodeError("header is cut short", DATA_OFFSET + len(data))
    flags, remaining = int.from_bytes(data[1:3], "little"), data[_FIELDS_START:end]

    def read_field(flag: int, size: int) -> bytes:
        nonlocal remaining
        field, remaining = (
            (remaining[:size], remaining[size:]) if flags & flag else (b"", remaining)
        )
        return field

    control = read_field(_HAS_CONTROL, 1)
    read_field(_HAS_KEY_INFORMATION, 2)
    counter = read_field(_HAS_COUNTER, 4)
    mac_size = _CMAC_SIZES.get(int.from_bytes(control) & 0x0F, 0)
    mac = read_field(_HAS_MAC, mac_size)
    length = read_field(_HAS_LENGTH, 2)
    return AuthenticationLayer(
        replace(frame, ci=data[end], data=data[end + 1 :]),
        bool(flags & (_HAS_MAC | _MORE_FRAGMENTS)),
        bool(counter) and 0 < len(mac) == mac_size and not flags & _MORE_FRAGMENTS,
        counter,
        mac,
        control + counter + length + data[end:],
    )


def _derive_key(key: bytes, prefix: bytes, counter: bytes, long_header: bytes) -> bytes:
    return _compute_cmac(key, prefix + counter + long_header[:4] + b"\x07" * 7)


def _compute_cmac(key: bytes, data: bytes) -> bytes:
    cmac = CMAC(AES128(key))
    cmac.update(data)
    return cmac.finalize()


class DecryptionFailure(Enum):
    """Why a telegram's records cannot be read."""

    NO_KEY = auto()
    WRONG_KEY = auto()
    """Or modified data: a MAC does not distinguish the two."""
    UNSUPPORTED = auto()

    @classmethod
    def from_key(cls, key: bytes) -> DecryptionFailure:
        """Return the failure for a `key` that does not decrypt, or is empty."""
        return cls.WRONG_KEY if key else cls.NO_KEY


def get_security_mode(
    data: bytes, start: int, authentication: AuthenticationLayer | None
) -> int:
    """Return the security mode in the header that ends at `start`, or 0 for none.

    A protected `authentication` layer implies mode 7 if `data` has no mode.
    """
    mode = data[start - 1] & 0x1F
    # The Dutch P2 port's mode comes with no other bit. With one, it is a filler byte.
    if mode in SECURITY_MODES and (mode != 15 or data[start - 1] == mode):
        return mode
    # A modified header must not bypass the MAC.
    return 7 if authentication and authentication.is_protected else 0


def decrypt_records(
    data: bytes,
    start: int,
    mode: int,
    authentication: AuthenticationLayer | None,
    key: bytes,
) -> bytes | DecryptionFailure:
    """Return the plaintext records of `data` from `start` on, or the failure.

    `mode` is the security mode. `key` is empty if none is configured.
    """
    if authentication and (mode == 7 or authentication.is_protected):
        return decrypt_mode_7(data, start, authentication, key)
    size = get_encrypted_size(data, start, mode)
    is_supported = (
        mode == 5
        and start == LONG_HEADER_SIZE
        and 0 < size <= len(data) - LONG_HEADER_SIZE
    )
    # Try the key first, since encrypted blocks can look like plaintext by chance.
    if is_supported and _contains_records(
        records := decrypt_mode_5(data, size, key), 0, size
    ):
        return records
    if _is_plaintext(data, start, mode, size):
        return data[start:]
    if not is_supported:
        return DecryptionFailure.UNSUPPORTED
    return DecryptionFailure.from_key(key)


def get_encrypted_size(data: bytes, start: int, mode: int) -> int:
    """Return the encrypted size that the header before `start` of `data` declares."""
    size_field = data[start - 2]
    if mode in _DES_MODES:
        return 0 if size_field % 8 else size_field
    block_count, available_size = size_field >> 4, len(data) - start
    return (
        available_size
        if block_count == _ALL_BLOCKS and not available_size % _AES_BLOCK_SIZE
        else block_count * _AES_BLOCK_SIZE
    )


def _is_plaintext(data: bytes, start: int, mode: int, size: int) -> bool:
    """Return whether `data` is plaintext from `start` on, despite its `mode`.

    Old meters put arbitrary values in the configuration field, and gateways decrypt
    without clearing it. `size` is the encrypted size that the field declares.
    """
    fits = 0 < size <= len(data) - start
    if data.startswith(VERIFICATION_BYTES, start):
        return not fits or _contains_records(data, start, size)
    if mode in _OTHER_MODES:
        return start == len(data)
    return not fits and find_layout(data, start).error is None


def _contains_records(data: bytes, start: int, size: int) -> bool:
    """Return whether the `size` bytes at `start` of `data` are plaintext records.

    Random data starts with the verification bytes once in 65,536 readouts, so final
    padding or a valid layout is required too.
    """
    if not data.startswith(VERIFICATION_BYTES, start):
        return False
    end = start + size
    # Apator pads with FF, before a checksum of two bytes.
    if data[end - 1] == FILLER or data[end - 4 : end - 2] == b"\xff\xff":
        return True
    layout = find_layout(data, start)
    return layout.error is None or layout.end >= end


def decrypt_mode_5(data: bytes, size: int, key: bytes) -> bytes:
    """Return what follows the long header of `data`, with `size` bytes decrypted.

    The result is unverified. It is empty if `key` is not an AES key.
    """
    if len(key) != AES_KEY_SIZE:
        return b""
    vector = get_radio_address(data) + data[8:9] * 8
    return _decrypt_cbc(data[LONG_HEADER_SIZE:], size, key, vector)


def get_radio_address(long_header: bytes) -> bytes:
    """Return the address in `long_header`, in the byte order of a link header."""
    return long_header[4:6] + long_header[:4] + long_header[6:8]


def decrypt_mode_7(
    data: bytes, start: int, authentication: AuthenticationLayer, key: bytes
) -> bytes | DecryptionFailure:
    """Return the records after the header that ends at `start` of `data`."""
    payload = data[start + 1 :]
    size = get_encrypted_size(data[:start] + payload, start, 7)
    if not (
        authentication.is_verifiable
        and start == LONG_HEADER_SIZE < len(data)
        and data[start - 1] & 0x1F == 7
        and data[start] >> 4 & 3 == _DERIVED_BY_CMAC
        and size <= len(payload)
    ):
        return DecryptionFailure.UNSUPPORTED
    if not key:
        return DecryptionFailure.NO_KEY
    if (message_key := authentication.derive_message_key(key)) is None:
        return DecryptionFailure.WRONG_KEY
    records = _decrypt_cbc(payload, size, message_key, bytes(_AES_BLOCK_SIZE))
    return (
        records
        if not size or records.startswith(VERIFICATION_BYTES)
        else DecryptionFailure.UNSUPPORTED
    )


def decrypt_mode_10(
    data: bytes, received_header: bytes, key: bytes
) -> tuple[bytes | DecryptionFailure, bytes]:
    """Return the records after the long header of `data`, and the message counter.

    The tag covers `received_header`: the CI and the transport header as they were sent.
    Raise `DecodeError` if the length of `data` is wrong.
    """
    encrypted_size, flags = data[LONG_HEADER_SIZE - 2 : LONG_HEADER_SIZE]
    body = data[LONG_HEADER_SIZE:]
    extension = int.from_bytes(body[:2], "little")
    tag_size = 4 * (1 + (extension >> 8 & 3))
    counter_start = 3 if extension & _HAS_KEY_VERSION else 2
    counter = body[counter_start : counter_start + _COUNTER_SIZE]
    ciphertext = body[counter_start + _COUNTER_SIZE :]
    size = len(ciphertext) - tag_size
    if not flags & _HAS_TRANSPORT_COUNTER or extension >> 4 & 3 != _DERIVED_BY_CMAC:
        return DecryptionFailure.UNSUPPORTED, counter
    if size < (0 if encrypted_size == _ALL_BYTES else encrypted_size):
        raise DecodeError("encrypted data is cut short", DATA_OFFSET + len(data))
    if encrypted_size not in (_ALL_BYTES, size):
        return DecryptionFailure.UNSUPPORTED, counter
    if len(key) != AES_KEY_SIZE:
        return DecryptionFailure.from_key(key), counter
    cipher = AESCCM(_derive_key(key, _ENCRYPTION_KEY_PREFIX, counter, data), tag_size)
    nonce = get_radio_address(data) + b"\0" + counter[::-1]
    associated_data = received_header + body[:counter_start]
    with suppress(InvalidTag):
        return cipher.decrypt(nonce, ciphertext, associated_data), counter
    # Some receivers lose two bytes or leave a CRC. The tag then shows the right key.
    for actual_size in (size + 2, max(0, size - 2)):
        plaintext = cipher.encrypt(nonce, ciphertext[:actual_size], None)[:actual_size]
        expected = cipher.encrypt(nonce, plaintext, associated_data)
        if compare_digest(expected[: len(ciphertext)], ciphertext[: len(expected)]):
            raise DecodeError("length is wrong", DATA_OFFSET + len(data))
    return DecryptionFailure.WRONG_KEY, counter


def decrypt_ctr(payload: bytes, key: bytes, vector: bytes) -> bytes:
    """Return `payload` decrypted by AES-CTR, with the initial counter `vector`."""
    return Cipher(AES128(key), CTR(vector)).decryptor().update(payload)


def _decrypt_cbc(payload: bytes, size: int, key: bytes, vector: bytes) -> bytes:
    """Return `payload` with its first `size` bytes decrypted by AES-CBC.

    Plaintext records may follow the encrypted blocks.
    """
    decryptor = Cipher(AES128(key), CBC(vector)).decryptor()
    return decryptor.update(payload[:size]) + decryptor.finalize() + payload[size:]
