"""A library for M-Bus meters (EN 13757). It does not import Home Assistant."""

from .bus_errors import (
    BusError,
    CollisionError,
    CorruptResponseError,
    MeterError,
    NoReceiverError,
    NoResponseError,
    PortError,
    PortErrorCode,
    UnexpectedMeterError,
)
from .decoding.manufacturers import get_manufacturer_name
from .decoding.meaning import RecordMeaning
from .decoding.plan import select_main_key
from .decoding.profile_document import ProfileError, ProfileErrorCode
from .decoding.profile_editor import ProfileEditor
from .decoding.reading import (
    Interpretation,
    Measurand,
    MeasurandKind,
    MeasurandRole,
    MeterModel,
    Reading,
    TransformerScaling,
    ValueForm,
)
from .decoding.stored_values import (
    RejectionReason,
    StoredValue,
    read_stored_totals,
    renumber_storages,
)
from .decoding.units import MAX_RATES, convert_unit, get_unit_factor
from .errors import AddressError, DecodeError, HexError, MBusError
from .lock import BusLock
from .master.bus_settings import BusSettings
from .master.master import Master
from .master.reader import ReadOptions
from .master.scan import scan_bus
from .master.scan.fallback import scan_other_baudrates
from .master.scan.models import (
    DiscoveredMeter,
    ScanMethod,
    ScanRequest,
    ScanResult,
    UnreadableReason,
)
from .master.scan.probe import identify_meter
from .master.scan.search import SearchOutcome, search_new_bus
from .master.transaction import BusResponse, WakeUpMode
from .profile_registry import ProfileFile, ProfileRegistry
from .protocol.address import (
    ADDRESS_BROADCAST_REPLY,
    MAX_PRIMARY_ADDRESS,
    SecondaryAddress,
    parse_address,
)
from .protocol.commands import (
    BAUD_RATES,
    DEFAULT_BAUD_RATE,
    Command,
    RestoreCommand,
    Selection,
    StoredValuesRequest,
    is_selection,
)
from .protocol.compact_frames import CompactFormats
from .protocol.frames import FrameReader, LongFrame, parse_frame
from .protocol.link_layer import ReceivedFrame, parse_link_frame
from .protocol.payloads.techem import has_period_sum
from .protocol.quantity import Quantity
from .protocol.radio_layers import PayloadError, RadioHeader, read_radio_header
from .protocol.readout import Readout, Route, WiredReadout
from .protocol.records import Record, RecordValue, to_json_value
from .protocol.security import DecryptionFailure
from .protocol.telegram import Telegram, decode_radio_frame, decode_telegram
from .protocol.text_input import MAX_INPUT_LENGTH, normalize_input, parse_hex, parse_key
from .text_parsing import decode_text, parse_number
from .transport.port_url import PortUrl
from .wireless.connection import ReceiverInfo
from .wireless.driver import RadioMode
from .wireless.listener import RadioListener, detect_receiver
from .wireless.text_lines import parse_text_line

__all__ = [
    "ADDRESS_BROADCAST_REPLY",
    "BAUD_RATES",
    "DEFAULT_BAUD_RATE",
    "MAX_INPUT_LENGTH",
    "MAX_PRIMARY_ADDRESS",
    "MAX_RATES",
    "AddressError",
    "BusError",
    "BusLock",
    "BusResponse",
    "BusSettings",
    "CollisionError",
    "Command",
    "CompactFormats",
    "CorruptResponseError",
    "DecodeError",
    "DecryptionFailure",
    "DiscoveredMeter",
    "FrameReader",
    "HexError",
    "Interpretation",
    "LongFrame",
    "MBusError",
    "Master",
    "Measurand",
    "MeasurandKind",
    "MeasurandRole",
    "MeterError",
    "MeterModel",
    "NoReceiverError",
    "NoResponseError",
    "PayloadError",
    "PortError",
    "PortErrorCode",
    "PortUrl",
    "ProfileEditor",
    "ProfileError",
    "ProfileErrorCode",
    "ProfileFile",
    "ProfileRegistry",
    "Quantity",
    "RadioHeader",
    "RadioListener",
    "RadioMode",
    "ReadOptions",
    "Reading",
    "Readout",
    "ReceivedFrame",
    "ReceiverInfo",
    "Record",
    "RecordMeaning",
    "RecordValue",
    "RejectionReason",
    "RestoreCommand",
    "Route",
    "ScanMethod",
    "ScanRequest",
    "ScanResult",
    "SearchOutcome",
    "SecondaryAddress",
    "Selection",
    "StoredValue",
    "StoredValuesRequest",
    "Telegram",
    "TransformerScaling",
    "UnexpectedMeterError",
    "UnreadableReason",
    "ValueForm",
    "WakeUpMode",
    "WiredReadout",
    "convert_unit",
    "decode_radio_frame",
    "decode_telegram",
    "decode_text",
    "detect_receiver",
    "get_manufacturer_name",
    "get_unit_factor",
    "has_period_sum",
    "identify_meter",
    "is_selection",
    "normalize_input",
    "parse_address",
    "parse_frame",
    "parse_hex",
    "parse_key",
    "parse_link_frame",
    "parse_number",
    "parse_text_line",
    "read_radio_header",
    "read_stored_totals",
    "renumber_storages",
    "scan_bus",
    "scan_other_baudrates",
    "search_new_bus",
    "select_main_key",
    "to_json_value",
]
