"""Reads telegrams from hex text and from Home Assistant's diagnostics downloads."""

from collections.abc import Iterator
import json
from os import PathLike
from pathlib import Path
import re
from typing import Any

from charset_normalizer import from_bytes

from . import frames
from .meters.replay import Replay

# Only ASCII matters, so Latin-1 stands for every legacy code page.
ENCODINGS = ["utf_8", "utf_16", "utf_32", "utf_16_le", "utf_16_be", "latin_1"]
# The default of 0.2 suits prose, and rejects hex dumps with much punctuation.
MAX_CHAOS = 1.0
TOKEN = re.compile(r"""[^\s,;:'"\[\]{}()\u200b\ufeff\x1a-]+""")
HEX = re.compile(r"(?:(?:0x|\\x|\$)?[0-9a-f]{2}h?)+|0x[0-9a-f]", re.IGNORECASE)
HEX_AFFIX = re.compile(r"0x|\\x|\$|h", re.IGNORECASE)
COMMENT = re.compile(r"#.*|//.*")
JSON = re.compile(r'\{\s*"|\A\s*\{\s*\}')
# What a forum or a mail adds: quotation marks at a line's start, and comment lines.
MARGIN = re.compile(r"^[ \t]*(?:> ?)*(?:[ \t]*(?:#|//).*)?", re.MULTILINE)
FENCE = re.compile(r"((?:`{3,}|~{3,})(?:\w*[ \t]*\n)?|\[/?code[^]\n]*])", re.IGNORECASE)
TYPOGRAPHY = str.maketrans(
    dict.fromkeys("\u201c\u201d\u201e", '"')
    | dict.fromkeys("\u00a0\u202f\u200b\ufeff", " ")
)


class CaptureError(ValueError):
    """A file cannot be replayed. The message names the file and the position."""


def load_meters(path: str | PathLike[str]) -> list[Replay]:
    """Return a Replay for each meter in the file `path`, or raise CaptureError."""
    try:
        meters = parse_meters(Path(path).read_bytes())
    except OSError as error:
        raise CaptureError(f"{path}: {error.strerror}") from error
    except ValueError as error:
        raise CaptureError(f"{path}: {error}") from error
    if not meters:
        raise CaptureError(f"{path}: holds no telegram")
    return meters


def parse_meters(data: bytes) -> list[Replay]:
    """Return a Replay for each meter in `data`, or raise ValueError."""
    match = from_bytes(data, cp_isolation=ENCODINGS, threshold=MAX_CHAOS).best()
    if match is None:
        raise ValueError("not text in UTF-8, UTF-16, UTF-32 or Latin-1")
    text = "\n".join(str(match).splitlines()).translate(TYPOGRAPHY)
    text = MARGIN.sub(lambda margin: _replace_with_spaces(margin[0]), text)
    if JSON.search(text):
        return _parse_diagnostics(text)
    return _parse_hex_capture(_strip_prose(text))


def _replace_with_spaces(text: str) -> str:
    """Return `text` blanked out, which preserves line and column numbers."""
    return re.sub(".", " ", text)


def _strip_prose(text: str) -> str:
    """Return `text` without code fences and the non-hex text outside them."""
    parts = FENCE.split(text)
    for index, part in enumerate(parts if len(parts) > 1 else ()):
        # Prose, fence, code, fence, and so on.
        if index % 2 or (index % 4 == 0 and not _is_hex(part)):
            parts[index] = _replace_with_spaces(part)
    return "".join(parts)


def _is_hex(text: str) -> bool:
    return all(map(HEX.fullmatch, TOKEN.findall(COMMENT.sub("", text))))


def _parse_hex(text: str) -> tuple[bytes, list[str]]:
    """Return the bytes in `text`, and the line and column of each byte."""
    data, locations = bytearray(), []
    for line_number, line in enumerate(text.splitlines(), 1):
        for token in TOKEN.finditer(COMMENT.sub("", line)):
            location = f"line {line_number}, column {token.start() + 1}"
            digits = HEX_AFFIX.sub("", token[0]).zfill(2)
            if not HEX.fullmatch(token[0]):
                raise ValueError(
                    f"{location}: {token[0][:20]!r} is not hex in whole bytes"
                )
            data += bytes.fromhex(digits)
            locations += [location] * (len(digits) // 2)
    return bytes(data), locations


def _parse_telegrams(text: str) -> list[bytes]:
    """Return the meters' long frames in `text`, without ACKs and requests."""
    data, locations = _parse_hex(text)
    telegrams, position = [], 0
    while position < len(data):
        rest = data[position : position + 261]
        if rest.startswith(frames.ACK):
            position += 1
        elif frames.is_valid(rest[:5]):
            position += 5
        else:
            if problem := _describe_frame_error(rest):
                raise ValueError(
                    f"{locations[position]} (byte {position + 1}): {problem}"
                )
            frame = rest[: rest[1] + 6]
            if not frame[4] & frames.FROM_MASTER:
                telegrams.append(frame)
            position += len(frame)
    return telegrams


def _describe_frame_error(data: bytes) -> str | None:
    """Return why `data` starts with no long frame, or None if it does.

    The checksum is ignored, because users edit frames.
    """
    if len(data) < 4 or data[0] != frames.LONG or data[3] != frames.LONG:
        return f"a telegram starts with 68 L L 68, not {data[:4].hex(' ').upper()}"
    size = data[1] + 6
    if data[1] != data[2] or data[1] < 3:
        return f"the length bytes {data[1:3].hex(' ').upper()} are not valid"
    if len(data) < size:
        return f"the telegram is cut off after {len(data)} of its {size} bytes"
    if data[size - 1] != frames.STOP:
        return f"the telegram's {size} bytes end in {data[size - 1]:02X}, not 16"
    return None


def _parse_hex_capture(text: str) -> list[Replay]:
    """Return a Replay for each primary address and identity in the hex `text`."""
    readouts: dict[tuple[int, bytes], list[bytes]] = {}
    for frame in _parse_telegrams(text):
        inner = frames.strip_authentication_layer(frame)
        if frames.has_long_header(inner) or not readouts:
            key = (inner[frames.A_FIELD], inner[frames.HEADER : frames.HEADER + 8])
        readouts.setdefault(key, []).append(frame)
    return [Replay(telegrams) for telegrams in readouts.values()]


def _iter_json_objects(text: str) -> Iterator[Any]:
    """Yield the JSON objects in `text`, and skip the text around them."""
    position = 0
    while start := JSON.search(text, position):
        try:
            document, position = json.JSONDecoder().raw_decode(
                text, text.index("{", start.start())
            )
        except json.JSONDecodeError as error:
            location = f"line {error.lineno}, column {error.colno}"
            raise ValueError(f"{location}: not valid JSON ({error.msg})") from error
        except RecursionError as error:
            raise ValueError("the JSON is nested too deeply") from error
        yield document


def _parse_diagnostics(text: str) -> list[Replay]:
    # People often paste only the part under "data".
    """Return a Replay for each meter with telegrams in the diagnostics `text`."""
    parts = [document.get("data", document) for document in _iter_json_objects(text)]
    lists = [
        part["meters"]
        for part in parts
        if isinstance(part, dict) and isinstance(part.get("meters"), list)
    ]
    if not lists:
        raise ValueError("not an M-Bus diagnostics download: it has no data.meters")
    meters = (
        _parse_meter_entry(entry, f"data.meters[{index}]")
        for entries in lists
        for index, entry in enumerate(entries)
    )
    return [meter for meter in meters if meter]


def _parse_meter_entry(entry: Any, json_path: str) -> Replay | None:
    """Return a Replay for `entry`, or None if it is empty. Errors name `json_path`."""
    if not isinstance(entry, dict):
        raise ValueError(f"{json_path}: expected an object")
    address = entry.get("primary_address")
    texts = entry.get("telegrams") or []
    extra = entry.get("extra_telegrams") or {}
    if not isinstance(texts, list):
        raise ValueError(f"{json_path}.telegrams: expected a list")
    if not texts:
        return None
    if address is not None and (type(address) is not int or not 0 <= address <= 250):
        raise ValueError(f"{json_path}.primary_address: expected 0 to 250 or null")
    if not isinstance(extra, dict) or not all(
        re.fullmatch("[0-9A-Fa-f]{2}", ci) for ci in extra
    ):
        raise ValueError(f"{json_path}.extra_telegrams: expected keys such as B1")
    return Replay(
        [
            _parse_single_telegram(text, f"{json_path}.telegrams[{n}]")
            for n, text in enumerate(texts)
        ],
        address,
        {
            int(ci, 16): _parse_single_telegram(
                text, f"{json_path}.extra_telegrams.{ci}"
            )
            for ci, text in extra.items()
        },
    )


def _parse_single_telegram(text: Any, json_path: str) -> bytes:
    """Return the only telegram in the hex `text`. Errors name `json_path`."""
    try:
        telegrams = _parse_telegrams(text) if isinstance(text, str) else []
    except ValueError as error:
        raise ValueError(f"{json_path}: {error}") from error
    if len(telegrams) != 1:
        raise ValueError(f"{json_path}: expected one telegram as hex text")
    return telegrams[0]
