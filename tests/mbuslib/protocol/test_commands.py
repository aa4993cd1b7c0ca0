"""The master's frames, against the datasheets' bytes."""

from dataclasses import replace

import pytest

from custom_components.mbus.mbuslib import MeterModel
from custom_components.mbus.mbuslib.protocol import commands
from custom_components.mbus.mbuslib.protocol.address import SecondaryAddress

MODEL = MeterModel(
    manufacturer=None, name=None, medium="other", write_control=0x53, baud_control=0x43
)


@pytest.mark.parametrize(
    ("frame", "text"),
    [
        (commands.build_snd_nke(1), "10 40 01 41 16"),
        (commands.build_req_ud2(1, fcb=False), "10 5B 01 5C 16"),
        (commands.build_req_ud2(1, fcb=True), "10 7B 01 7C 16"),
        (
            commands.build_select_frame(SecondaryAddress("12345678", 0x4C43, 1, 2)),
            "68 0B 0B 68 53 FD 52 78 56 34 12 43 4C 01 02 48 16",
        ),
        (
            MODEL.build_application_reset(None).to_frame(1),
            "68 03 03 68 53 01 50 A4 16",
        ),
        (
            MODEL.build_application_reset(2).to_frame(1),
            "68 04 04 68 53 01 50 02 A6 16",
        ),
        (
            replace(MODEL, write_control=0x73).build_set_primary_address(5).to_frame(1),
            "68 06 06 68 73 01 51 01 7A 05 45 16",
        ),
        (
            MODEL.build_set_baud_rate(9600).to_frame(1),
            "68 03 03 68 43 01 BD 01 16",
        ),
    ],
)
def test_command_serialization(frame, text):
    assert bytes(frame) == bytes.fromhex(text)
