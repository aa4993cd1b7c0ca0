"""Wired and wireless M-Bus meters, behind TCP, RFC 2217 or a pseudo-terminal."""

from .bus import Bus
from .captures import CaptureError, load_meters
from .faults import Fault
from .load import Load
from .meters.abb import DeltaMeter
from .meters.data_selection import AbbA43, IneproPro, LoggingHeatMeter, Supercal531
from .meters.link import Meter, stagger_answer_delays
from .meters.radio import RadioWaterMeter
from .meters.registers import RegisterMeter
from .meters.replay import Replay
from .meters.saia_burgess import ALD1, ALE3, AWD3, ALE3Bidirectional
from .meters.utility import ElectricityMeter, HeatMeter, WaterMeter
from .wireless.link_layer import Transmission
from .wireless.meter import RadioMeter, create_neighbours
from .wireless.network import RadioNetwork
from .wireless.receiver import Receiver
from .wireless.sticks import CUL, IM871A, IU891A, STICKS, Amber
from .wireless.text import LINE_FORMATS, TextReceiver, format_line

__all__ = [
    "ALD1",
    "ALE3",
    "AWD3",
    "CUL",
    "IM871A",
    "IU891A",
    "LINE_FORMATS",
    "STICKS",
    "ALE3Bidirectional",
    "AbbA43",
    "Amber",
    "Bus",
    "CaptureError",
    "DeltaMeter",
    "ElectricityMeter",
    "Fault",
    "HeatMeter",
    "IneproPro",
    "Load",
    "LoggingHeatMeter",
    "Meter",
    "RadioMeter",
    "RadioNetwork",
    "RadioWaterMeter",
    "Receiver",
    "RegisterMeter",
    "Replay",
    "Supercal531",
    "TextReceiver",
    "Transmission",
    "WaterMeter",
    "create_neighbours",
    "format_line",
    "load_meters",
    "stagger_answer_delays",
]
