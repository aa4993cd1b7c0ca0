"""The layers of a radio frame: extended link layer, AFL and transport header."""

from dataclasses import dataclass, replace
from enum import StrEnum, auto
from typing import NamedTuple

from ..errors import DecodeError
from .address import ADDRESS_SELECTED, SecondaryAddress
from .compact_frames import CompactFormats
from .frames import LongFrame
from .layout import find_layout
from .link_layer import LINK_HEADER_SIZE, compute_crc
from .payloads import convert_records, decode_link_payload, read_link_address
from .security import (
    AES_KEY_SIZE,
    CI_AUTHENTICATED,
    LONG_HEADER_SIZE,
    SECURITY_MODES,
    SHORT_HEADER_SIZE,
    VERIFICATION_BYTES,
    AuthenticationLayer,
    DecryptionFailure,
    decrypt_ctr,
    decrypt_mode_5,
    decrypt_mode_7,
    decrypt_mode_10,
    get_encrypted_size,
    parse_authentication_layer,
)

_ADDRESS_SIZE = 8
# By the CI of an extended link layer: its size without the payload CRC, and whether
# it ends in a session number, which that CRC follows.
_EXTENDED_LINK_LAYERS = {
    0x8C: (2, False),
    0x8D: (6, True),
    0x8E: (10, False),
    0x8F: (14, True),
}
_SESSION_NUMBER_SIZE = 4
_SESSION_PLAIN, _SESSION_AES_CTR = 0, 1
# Clears the bits of the communication control field that a repeater sets.
_REPEATER_MASK = 0xED

# By CI and manufacturer (APA, APT): a length byte, and data that precedes the next CI.
_PREFIX_LAYERS = ((0xB6, b"\x01\x06"), (0xB6, b"\x14\x86"), (0xB6, b"\x14\x06"))

_RECORD_CIS = (0x72, 0x78, 0x7A)
_COMPACT_CIS = (0x73, 0x79, 0x7B)
_HEADERLESS_CIS = (b"\x78", b"\x79")
_HEADER_SIZES = {
    **dict.fromkeys((0x6B, 0x6F, 0x72, 0x73, 0x75, 0x7C, 0x8B), LONG_HEADER_SIZE),
    **dict.fromkeys((0x6A, 0x6E, 0x74, 0x7A, 0x7B, 0x7D, 0x8A), SHORT_HEADER_SIZE),
}


class PayloadError(StrEnum):
    """Why a radio frame has no records, whatever the key. Values are fault keys."""

    UNKNOWN_FORMAT = auto()
    WAITING_FOR_FULL_FRAME = auto()
    CUT_SHORT = auto()


type RadioFailure = DecryptionFailure | PayloadError


@dataclass(frozen=True, slots=True)
class RadioFrame(LongFrame):
    """A wireless frame without CRCs. `ci` is the first one after `link_header`."""

    link_header: bytes = b""

    def __bytes__(self) -> bytes:
        return self.link_header + bytes([self.ci]) + self.data


def parse_radio_frame(data: bytes) -> RadioFrame:
    """Return the frame in `data`, which starts at the L field and has no CRCs."""
    if not LINK_HEADER_SIZE < len(data) <= data[0] + 1:
        raise DecodeError("radio frame has a wrong length", 0)
    link_header, ci = data[:LINK_HEADER_SIZE], data[LINK_HEADER_SIZE]
    return RadioFrame(
        data[1], ADDRESS_SELECTED, ci, data[LINK_HEADER_SIZE + 1 :], link_header
    )


class RadioHeader(NamedTuple):
    """What a radio frame reveals without a key."""

    address: SecondaryAddress
    """The meter: from the long header if there is one, or else `link_address`."""
    link_address: SecondaryAddress
    is_encrypted: bool


def read_radio_header(data: bytes) -> RadioHeader:
    """Return the header of the radio frame `data`, or raise `DecodeError`."""
    message = RadioMessage(parse_radio_frame(data), b"")
    return RadioHeader(
        message.address,
        SecondaryAddress.from_bytes(message.sender),
        message.requires_key(),
    )


class RadioMessage:
    """A radio frame whose headers are parsed. `read_records` decodes the rest."""

    def __init__(self, frame: RadioFrame, key: bytes) -> None:
        """Parse the headers of `frame`. `key` is empty if none is configured."""
        self._raw = raw = bytes(frame)
        self._key = key
        self._layer: LongFrame = frame
        self._authentication: AuthenticationLayer | None = None
        self._transport_header = b""
        self._body = frame.data
        self._encrypted_size = 0
        self.sender = read_link_address(raw)
        self.long_header = self.sender + bytes(SHORT_HEADER_SIZE)
        """The transport header, completed from the link layers."""
        self.security_mode = 0
        self.is_decrypted = False
        self.message_counter: int | None = None
        self.failure: RadioFailure | None = (
            self._parse_extended_link_layer() or self._parse_transport_layer()
        )
        """Why the headers cannot be parsed completely."""
        self.address = SecondaryAddress.from_bytes(self.long_header)
        self.fingerprint = self.long_header[: _ADDRESS_SIZE + 1] + self._body
        """The address, the access number and the data, which no repeater changes."""

    @property
    def _is_encrypted(self) -> bool:
        """Return whether the transport layer declares encrypted data."""
        if self.security_mode == 5:
            return self.long_header[-2] >> 4 > 0
        return self.security_mode in SECURITY_MODES

    def requires_key(self) -> bool:
        """Return whether any layer is encrypted."""
        if self.failure:
            return isinstance(self.failure, DecryptionFailure)
        return self._is_encrypted or self._is_payload_encrypted()

    def _is_payload_encrypted(self) -> bool:
        return self._convert_payload(b"") is DecryptionFailure.NO_KEY

    def _convert_payload(self, key: bytes) -> bytes | DecryptionFailure | None:
        """Return a long header and the records of a manufacturer's own payload."""
        result = decode_link_payload(self._raw, key)
        if isinstance(result, bytes):
            return self._plaintext_header + result
        if result or self._layer.ci not in _RECORD_CIS:
            return result
        return convert_records(self._plaintext_header + self._body, key)

    @property
    def _plaintext_header(self) -> bytes:
        return self.long_header[:-2] + bytes(2)

    def _parse_extended_link_layer(self) -> RadioFailure | None:
        if self._layer.ci not in _EXTENDED_LINK_LAYERS:
            return None
        size, has_session = _EXTENDED_LINK_LAYERS[self._layer.ci]
        header, self._body = self._body[:size], self._body[size:]
        if len(self._body) <= 2 * has_session:
            return PayloadError.CUT_SHORT
        self.long_header = self.sender + bytes([header[1], 0, 0, 0])
        content = self._decrypt_session(header) if has_session else self._body
        if not isinstance(content, bytes):
            return content
        self._layer = LongFrame(0, 0, content[0], content[1:])
        return None

    def _decrypt_session(self, header: bytes) -> bytes | RadioFailure:
        """Return the data after the payload CRC of the extended link layer `header`."""
        session_number = header[-_SESSION_NUMBER_SIZE:]
        cipher = session_number[-1] >> 5
        plaintext = b""
        if cipher == _SESSION_AES_CTR and len(self._key) == AES_KEY_SIZE:
            control = bytes([header[0] & _REPEATER_MASK])
            vector = self._raw[2:LINK_HEADER_SIZE] + control + session_number + bytes(3)
            plaintext = decrypt_ctr(self._body, self._key, vector)
            if _has_valid_payload_crc(plaintext):
                self.is_decrypted = True
                return plaintext[2:]
        # Gateways decrypt without clearing the session number's cipher bits.
        if _has_valid_payload_crc(self._body):
            return self._body[2:]
        # The CRC also fails if bytes are missing. The CI then shows the right key.
        if cipher == _SESSION_PLAIN or plaintext[2:3] in _HEADERLESS_CIS:
            return PayloadError.CUT_SHORT
        if cipher != _SESSION_AES_CTR:
            return PayloadError.UNKNOWN_FORMAT
        return DecryptionFailure.from_key(self._key)

    def _parse_transport_layer(self) -> RadioFailure | None:
        if (self._layer.ci, self._raw[2:4]) in _PREFIX_LAYERS:
            data = self._layer.data
            if not (content := data[1 + int.from_bytes(data[:1]) :]):
                return PayloadError.CUT_SHORT
            self._layer = LongFrame(0, 0, content[0], content[1:])
        if self._layer.ci == CI_AUTHENTICATED:
            try:
                self._authentication = parse_authentication_layer(self._layer)
            except DecodeError:
                return PayloadError.CUT_SHORT
            self._layer = self._authentication.inner
        size, data = _HEADER_SIZES.get(self._layer.ci, 0), self._layer.data
        if len(data) < size:
            return PayloadError.CUT_SHORT
        self._transport_header, self._body = data[:size], data[size:]
        self.long_header = self.long_header[: LONG_HEADER_SIZE - size] + data[:size]
        # A modified header must not bypass the MAC.
        is_protected = self._authentication and self._authentication.is_protected
        self.security_mode = 7 if is_protected else self.long_header[-1] & 0x1F
        return None

    def read_records(self, formats: CompactFormats | None) -> bytes | RadioFailure:
        """Return a long header without encryption and the records, or the failure.

        `formats` expands a compact frame, and learns the format of a full one.
        """
        if len(self._raw) <= self._raw[0]:
            return PayloadError.CUT_SHORT
        if failure := self.failure or self._decrypt_transport_layer():
            return failure
        result = self._convert_payload(self._key)
        if result is None:
            return self._read_standard_records(formats)
        if result is DecryptionFailure.UNSUPPORTED:
            return PayloadError.UNKNOWN_FORMAT
        if self._key and isinstance(result, bytes):
            self.is_decrypted |= self._is_payload_encrypted()
        return result

    def _decrypt_transport_layer(self) -> RadioFailure | None:
        if not self._is_encrypted:
            return None
        if self.security_mode == 10:
            return self._decrypt_ccm()
        if self.security_mode not in (5, 7):
            return DecryptionFailure.UNSUPPORTED
        # Mode 7 has one more byte of configuration.
        blocks = self._body[self.security_mode == 7 :]
        self._encrypted_size = size = get_encrypted_size(
            self.long_header + blocks, LONG_HEADER_SIZE, self.security_mode
        )
        if size > len(blocks):
            return PayloadError.CUT_SHORT
        if self.security_mode == 7:
            return self._decrypt_authenticated(blocks[:size])
        plaintext = decrypt_mode_5(self.long_header + blocks, size, self._key)
        if plaintext.startswith(VERIFICATION_BYTES):
            return self._set_plaintext(plaintext)
        # Gateways decrypt without clearing the mode.
        is_plaintext = blocks.startswith(VERIFICATION_BYTES)
        return None if is_plaintext else DecryptionFailure.from_key(self._key)

    def _decrypt_authenticated(self, blocks: bytes) -> RadioFailure | None:
        if self._authentication is None:
            return DecryptionFailure.UNSUPPORTED
        data = self.long_header + self._body
        layer = replace(self._authentication, inner=replace(self._layer, data=data))
        result = decrypt_mode_7(data, LONG_HEADER_SIZE, layer, self._key)
        # The MAC also fails if the length is wrong.
        if result is DecryptionFailure.WRONG_KEY and layer.is_key_valid(
            self._key, blocks
        ):
            return PayloadError.CUT_SHORT
        return self._set_plaintext(result, layer.counter)

    def _decrypt_ccm(self) -> RadioFailure | None:
        header = bytes([self._layer.ci]) + self._transport_header
        try:
            result, counter = decrypt_mode_10(
                self.long_header + self._body, header, self._key
            )
        except DecodeError:
            return PayloadError.CUT_SHORT
        return self._set_plaintext(result, counter)

    def _set_plaintext(
        self, result: bytes | DecryptionFailure, counter: bytes = b""
    ) -> DecryptionFailure | None:
        """Replace the body by `result`, or return `result` if it is a failure."""
        if isinstance(result, DecryptionFailure):
            return result
        self._body, self.is_decrypted = result, True
        self.message_counter = int.from_bytes(counter, "little") if counter else None
        return None

    def _read_standard_records(
        self, formats: CompactFormats | None
    ) -> bytes | PayloadError:
        header, ci, size = self._plaintext_header, self._layer.ci, self._encrypted_size
        if self.security_mode not in (0, *SECURITY_MODES):
            return PayloadError.UNKNOWN_FORMAT
        if ci in _COMPACT_CIS:
            start = len(VERIFICATION_BYTES) if size else 0
            records = formats and formats.expand_frame(self._body[start:], size - start)
            return header + records if records else PayloadError.WAITING_FOR_FULL_FRAME
        if ci not in _RECORD_CIS:
            return PayloadError.UNKNOWN_FORMAT
        data = header + self._body
        layout = find_layout(data, LONG_HEADER_SIZE)
        # Any bytes start with something like records, so an invalid one voids them
        # all, unless it follows complete encrypted blocks.
        if layout.error:
            is_valid = size and layout.end >= LONG_HEADER_SIZE + size
            return data if is_valid else PayloadError.UNKNOWN_FORMAT
        if formats and layout.headers:
            formats.add_format(layout.key, layout.headers)
        return data


def _has_valid_payload_crc(data: bytes) -> bool:
    return int.from_bytes(data[:2], "little") == compute_crc(data[2:])
