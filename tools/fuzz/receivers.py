"""Inputs and checks for the radio receivers' drivers and the text parser."""

from collections.abc import Callable
from functools import partial
from random import Random

from custom_components.mbus.mbuslib import (
    RadioMode,
    ReceivedFrame,
    parse_link_frame,
    parse_text_line,
)
from custom_components.mbus.mbuslib.wireless.amber import AmberDriver
from custom_components.mbus.mbuslib.wireless.cul import CulDriver
from custom_components.mbus.mbuslib.wireless.driver import Driver
from custom_components.mbus.mbuslib.wireless.imst import Im871aDriver, Iu891aDriver
from custom_components.mbus.mbuslib.wireless.text_lines import TextDriver
from simulator import LINE_FORMATS, STICKS, TextReceiver, Transmission, format_line
from simulator.wireless.link_layer import add_crcs
from simulator.wireless.receiver import Receiver

from . import inputs


def create_amber_driver(has_command_output: bool, appends_rssi: bool) -> Driver:
    """Return a driver that has read these two settings of its stick."""
    driver = AmberDriver()
    handshake = driver.configure(RadioMode.CT, b"")
    next(handshake)
    for setting in (has_command_output, appends_rssi):
        handshake.send(bytes([setting]))
    return driver


_DRIVER_FACTORIES: tuple[Callable[[], Driver], ...] = (
    *(Iu891aDriver, Im871aDriver, CulDriver, TextDriver),
    partial(create_amber_driver, True, True),
    partial(create_amber_driver, False, False),
)


def _generate_transmission(rng: Random) -> Transmission:
    response = inputs.generate_valid_response(rng)
    body = inputs.build_radio_frame(rng, response.data, response)[1:250]
    frame = bytes([len(body)]) + body
    return Transmission(frame, mode="C", frame_format=rng.choice(("A", "B")))


def _check_frame(frame: ReceivedFrame) -> None:
    assert 10 <= len(frame.data) <= frame.data[0] + 1
    assert frame.is_truncated == (len(frame.data) <= frame.data[0])


def generate_link_frame(rng: Random) -> bytes:
    """Return a mutated frame in format A or B."""
    transmission = _generate_transmission(rng)
    raw = add_crcs(transmission.frame, transmission.frame_format)
    return inputs.mutate_bytes(rng, raw)


def check_link_frame(raw: bytes) -> None:
    """Check that the L field of the frame in `raw` agrees with its size."""
    _check_frame(parse_link_frame(raw))


def generate_line(rng: Random) -> str:
    """Return an edited line in one of the text formats."""
    line = format_line(_generate_transmission(rng), rng.choice(list(LINE_FORMATS)))
    return inputs.create_text_generator(line)(rng)


def check_line(line: str) -> None:
    """Check the frame in `line`, if there is one."""
    if frame := parse_text_line(line):
        _check_frame(frame)


def generate_stream(rng: Random) -> bytes:
    """Return three mutated telegrams, as one of the receivers sends them."""
    factories: list[Callable[[], Receiver]] = [*STICKS.values(), TextReceiver]
    receiver = rng.choice(factories)()
    packets = (
        receiver.encode_transmission(_generate_transmission(rng)) for _ in range(3)
    )
    return b"".join(inputs.mutate_bytes(rng, packet) for packet in packets)


def check_stream(stream: bytes) -> None:
    """Pass `stream` to every driver, since detection does that too."""
    for create_driver in _DRIVER_FACTORIES:
        bulk_driver, chunk_driver = create_driver(), create_driver()
        messages = bulk_driver.feed(stream) + bulk_driver.flush()
        chunks = (stream[start : start + 7] for start in range(0, len(stream), 7))
        chunked = [message for chunk in chunks for message in chunk_driver.feed(chunk)]
        assert chunked + chunk_driver.flush() == messages, (
            "the result depends on chunk size"
        )
        for message in messages:
            if isinstance(message, ReceivedFrame):
                _check_frame(message)
