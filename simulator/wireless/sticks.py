"""The serial protocols of four USB receivers."""

from functools import reduce
from math import inf
from operator import xor

from .link_layer import Transmission, add_crcs
from .receiver import Stick

_SERIAL_NUMBER = bytes.fromhex("2701D949")


def _encode_x25_crc(data: bytes) -> bytes:
    crc = 0xFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0x8408 if crc & 1 else 0)
    return (crc ^ 0xFFFF).to_bytes(2, "little")


def _encode_cc1101_rssi(dbm: int) -> bytes:
    return round((dbm + 74) * 2).to_bytes(signed=True)


class IU891A(Stick):
    """IMST iU891A-XL: SLIP frames with a CRC."""

    BAUDRATE = 115200
    _FILTER, _REPORT = 0x01, 0x02
    _DEFAULT_CONFIGURATION = bytes.fromhex("00 0D00 0000 3200 A0BB0D00")
    _configuration = _DEFAULT_CONFIGURATION

    def reset(self) -> None:
        """Restore the default configuration, which reports nothing."""
        super().reset()
        self._configuration = self._DEFAULT_CONFIGURATION

    def _encode_message(self, transmission: Transmission) -> bytes:
        rssi = transmission.rssi.to_bytes(signed=True)
        header = bytes.fromhex("0920 9F436D38 000002")
        return self._encode_slip(header + rssi + transmission.frame)

    @staticmethod
    def _encode_slip(message: bytes) -> bytes:
        data = (message + _encode_x25_crc(message)).replace(b"\xdb", b"\xdb\xdd")
        return b"\xc0" + data.replace(b"\xc0", b"\xdb\xdc") + b"\xc0"

    def _split_command(self, data: bytes) -> tuple[bytes, bytes] | None:
        packet, delimiter, rest = data.partition(b"\xc0")
        if not delimiter:
            return None
        packet = packet.replace(b"\xdb\xdc", b"\xc0").replace(b"\xdb\xdd", b"\xdb")
        is_valid = len(packet) >= 4 and packet[-2:] == _encode_x25_crc(packet[:-2])
        return packet[:-2] if is_valid else b"", rest

    def _execute_command(self, command: bytes) -> bytes | None:
        match list(command):
            case [0x01, 0x01]:
                payload = b""
            case [0x01, 0x03]:
                payload = b"\x6e" + _SERIAL_NUMBER
            case [0x09, 0x01]:
                payload = self._configuration
            case [0x09, 0x03, mode, options, *_] if len(command) == 13:
                self._configuration, payload = command[2:], b""
                is_reporting = options & (self._FILTER | self._REPORT) == self._REPORT
                modes = {1: "S", 2: "T", 3: "CT"}.get(mode, "")
                self.modes = modes if is_reporting else ""
            case _:
                return None
        return self._encode_slip(bytes([command[0], command[1] + 1, 0]) + payload)


class IM871A(Stick):
    """IMST iM871A-USB. It receives C and T together from `firmware` 0x14 on."""

    BAUDRATE = 57600
    _TIME, _RSSI, _CRC = 0x20, 0x40, 0x80

    firmware = 0x15
    _attachments = 0

    def _encode_message(self, transmission: Transmission) -> bytes:
        timestamp = bytes(4 if self._attachments & self._TIME else 0)
        rssi = round((transmission.rssi + 126.7) * 15 / 8).to_bytes()
        tail = timestamp + (rssi if self._attachments & self._RSSI else b"")
        return self._encode_packet(self._attachments | 2, 3, transmission.frame + tail)

    def _encode_packet(self, control: int, message: int, data: bytes) -> bytes:
        body = bytes([self._CRC | control, message]) + data
        return b"\xa5" + body + _encode_x25_crc(body)

    def _split_command(self, data: bytes) -> tuple[bytes, bytes] | None:
        if data[0] != 0xA5:
            return b"", data[1:]
        if len(data) < 4:
            return None
        size = 4 + data[3]
        end = size + (2 if data[1] & self._CRC else 0)
        if len(data) < end:
            return None
        is_valid = data[size:end] in (b"", _encode_x25_crc(data[1:size]))
        return data[:size] if is_valid else b"", data[end:]

    def _execute_command(self, command: bytes) -> bytes | None:
        payload = b""
        match [command[1] & 0x0F, command[2], *command[4:]]:
            case [1, 0x01]:
                pass
            case [1, 0x0F]:
                payload = bytes([0x33, 0, self.firmware, 1]) + _SERIAL_NUMBER
            # Not stored; the link mode; whether RSSI and time are attached.
            case [1, 0x03, 0, 0x02, mode, 0x30, has_rssi, has_time]:
                combined = "CT" if self.firmware >= 0x14 else ""
                self.modes = {0: "S", 3: "T", 6: "C", 7: "C", 10: combined}.get(
                    mode, ""
                )
                self._attachments = has_rssi * self._RSSI | has_time * self._TIME
            case _:
                return None
        return self._encode_packet(1, command[2] + 1, bytes([len(payload)]) + payload)


class Amber(Stick):
    """Würth/Amber AMB8465. Two stored settings shape its output."""

    BAUDRATE = 9600

    has_command_output = True
    """Setting 05. Without it, a telegram is the bare frame."""
    appends_rssi = True
    """Setting 45."""

    def _encode_message(self, transmission: Transmission) -> bytes:
        rssi = _encode_cc1101_rssi(transmission.rssi) if self.appends_rssi else b""
        payload = transmission.frame[1:] + rssi
        if self.has_command_output:
            return self._encode_packet(0x03, payload)
        return bytes([len(payload)]) + payload

    @staticmethod
    def _encode_packet(command: int, payload: bytes) -> bytes:
        packet = bytes([0xFF, command, len(payload)]) + payload
        return packet + bytes([reduce(xor, packet)])

    def _split_command(self, data: bytes) -> tuple[bytes, bytes] | None:
        if data[0] != 0xFF:
            return b"", data[1:]
        if len(data) < 3 or len(data) < (size := data[2] + 4):
            return None
        return b"" if reduce(xor, data[:size]) else data[:size], data[size:]

    def _execute_command(self, command: bytes) -> bytes | None:
        match [command[1], *command[3:-1]]:
            case [0x0B]:
                payload = _SERIAL_NUMBER
            case [0x04, mode]:
                self.modes, payload = {3: "S", 9: "CT"}.get(mode, ""), b"\x00"
            case [0x0A, start, count]:
                settings = {0x05: self.has_command_output, 0x45: self.appends_rssi}
                values = (settings.get(start + index, 0) for index in range(count))
                payload = bytes([start, count, *values])
            case _:
                return None
        return self._encode_packet(command[1] | 0x80, payload)


class CUL(Stick):
    """CUL or nanoCUL: lines of hex, with the frame's CRCs."""

    BAUDRATE = 38400
    LINE_END = b"\r\n"
    COMMAND_TIMEOUT = inf

    max_frame_size = 148
    """The firmware cuts a frame, with its CRCs, after this many bytes."""
    loses_first_byte = False
    """Whether it loses the first byte of each connection, as clones do."""
    _appends_rssi = False
    _last_connection_number = 0

    def reset(self) -> None:
        """Lose the receive mode and the RSSI setting."""
        super().reset()
        self._appends_rssi = False

    def _encode_message(self, transmission: Transmission) -> bytes:
        data = add_crcs(transmission.frame, transmission.frame_format)
        if len(data) > self.max_frame_size:
            data = data[: self.max_frame_size]
        elif self._appends_rssi:
            data += b"\x80" + _encode_cc1101_rssi(transmission.rssi)
        prefix = "b" if transmission.frame_format == "A" else "bY"
        return (prefix + data.hex().upper()).encode()

    def _split_command(self, data: bytes) -> tuple[bytes, bytes] | None:
        if self.loses_first_byte and self._last_connection_number != self.connections:
            self._last_connection_number = self.connections
            return b"", data[1:]
        line, delimiter, rest = data.replace(b"\r", b"\n").partition(b"\n")
        return (line, rest) if delimiter else None

    def _execute_command(self, command: bytes) -> bytes | None:
        if command == b"V":
            return b"V 1.67 nanoCUL868\r\n"
        if command == b"X21":
            self._appends_rssi = True
            return b""
        if modes := {b"brc": "CT", b"brt": "T", b"brs": "S"}.get(command):
            self.modes = modes
            return f"{modes[0]}MODE\r\n".encode()
        # Nearly every other letter starts a command that transmits or stores.
        return None if command[:1].isalpha() else b"? (" + command + b" is unknown)\r\n"


STICKS: dict[str, type[Stick]] = {
    "iu891a": IU891A,
    "im871a": IM871A,
    "amber": Amber,
    "cul": CUL,
}
