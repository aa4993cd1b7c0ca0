"""The containers in which wired gateways forward radio frames."""

from typing import NamedTuple

from ..errors import DecodeError
from .layout import RecordLayout
from .link_layer import parse_forwarded_frame
from .radio_layers import RadioFrame, parse_radio_frame

_CONTAINER_RECORD_HEADER = b"\x0d\xfd\x3b"
_MANUFACTURER_DATA_PREFIX = b"\x0d\x7f"


class RadioContainer(NamedTuple):
    """A radio frame, and the gateway's own records around it."""

    radio: RadioFrame
    gateway_records: bytes


def find_radio_container(data: bytes, layout: RecordLayout) -> RadioContainer | None:
    """Return the radio frame that a gateway has embedded in `data`, or None.

    In `layout`, it is either a record of its own or the manufacturer's data.
    """
    if data.startswith(_MANUFACTURER_DATA_PREFIX, layout.end) and not layout.error:
        start = layout.end + len(_MANUFACTURER_DATA_PREFIX)
        payload = data[start + 1 : start + 1 + int.from_bytes(data[start : start + 1])]
    elif _CONTAINER_RECORD_HEADER in layout.key:
        payloads = (
            data[data_start + 1 : data_end]
            for header, data_start, data_end in layout.fields
            if header.raw == _CONTAINER_RECORD_HEADER
        )
        payload = next(payloads, b"")
    else:
        return None
    try:
        radio = parse_radio_frame(parse_forwarded_frame(payload))
    except DecodeError:
        return None
    gateway_records = (
        header.raw + data[data_start:data_end]
        for header, data_start, data_end in layout.fields
        if header.raw != _CONTAINER_RECORD_HEADER
    )
    return RadioContainer(radio, b"".join(gateway_records))
