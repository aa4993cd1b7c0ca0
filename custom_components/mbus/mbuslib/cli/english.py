"""English names of measurands, and error messages.

The library cannot read the integration's translations. A name is derived from its
translation key; the tables list the exceptions, and a test compares them with en.json.
"""

from .. import BusError, Measurand, ProfileEditor

_MEASURAND_NAMES = {
    "actuality_duration": "Age of values",
    "alarm_flags": "Alarm code",
    "averaging_duration": "Averaging period",
    "battery_remaining": "Remaining battery life",
    "cumulation_counter": "Counter",
    "custom": "Value",
    "dimensionless": "Unlabelled value",
    "due_time": "Due date and time",
    "energy_reset": "Last partial energy reset",
    "error_flags": "Error code",
    "flow_temperature_volume": "Volume times flow temperature",
    "heat_cost_units": "Consumption units",
    "information_flags": "Information code",
    "manufacturer_specific": "Manufacturer value",
    "mass_flow": "Mass flow rate",
    "next_due_time": "Next due date and time",
    "on_time": "Time switched on",
    "primary_current": "Transformer primary current",
    "primary_voltage": "Transformer primary voltage",
    "reserved": "Unknown value",
    "reset_counter": "Number of resets",
    "return_temperature_volume": "Volume times return temperature",
    "secondary_current": "Transformer secondary current",
    "secondary_voltage": "Transformer secondary voltage",
    "stop_counter": "Number of stops",
    "time_since_cumulation": "Time since last billing reset",
    "time_since_readout": "Time since last readout",
    "volume_flow": "Flow rate",
    "warning_flags": "Warning code",
}
_DETAIL_NAMES = {
    "absolute": "both directions",
    "base_conditions": "at base conditions",
    "during_error": "during fault",
    "first_begin": "first start",
    "future": "upcoming",
    "l1": "L1",
    "l1_l2": "L1-L2",
    "l2": "L2",
    "l2_l3": "L2-L3",
    "l3": "L3",
    "l3_l1": "L3-L1",
    "last_begin": "last start",
    "line_to_line_average": "line-to-line average",
    "manufacturer_specific": "manufacturer-specific",
    "non_metric": "in non-metric units",
    "number": "no.",
    "of_during_error": "of fault",
    "per_ampere": "per A",
    "per_cubic_metre": "per m³",
    "per_gigajoule": "per GJ",
    "per_kelvin": "per K",
    "per_kelvin_litre": "per K·L",
    "per_kilogram": "per kg",
    "per_kilowatt": "per kW",
    "per_kilowatt_hour": "per kWh",
    "per_second_input_pulse": "per pulse of input 2",
    "per_second_output_pulse": "per pulse of output 2",
    "per_volt": "per V",
    "q1": "quadrant 1",
    "q2": "quadrant 2",
    "q3": "quadrant 3",
    "q4": "quadrant 4",
    "start": "start date",
    "times_second": "times seconds",
    "times_second_per_ampere": "times seconds per A",
    "times_second_per_volt": "times seconds per V",
}
_PARENTHESIZED_DETAILS = frozenset(
    (
        *("monthly_value", "stored_value", "manufacturer_specific", "code", "inferred"),
        *ProfileEditor.MEDIA,
    )
)

# By `BusError.cause`, scan failure or fault code.
ERROR_MESSAGES = {
    "invalid_port": "Not a serial port or a URL such as socket://HOST:PORT.",
    "port_not_found": "No such port. Check that the adapter is plugged in. "
    "For a gateway, write socket://HOST:PORT.",
    "no_permission": "No permission to open the port. Add your user to the group "
    "that owns it, usually dialout.",
    "port_in_use": "The port is in use by another program.",
    "invalid_host": "Not a valid host name or IP address.",
    "unknown_host": "The host name was not found.",
    "gateway_refused": "The gateway refuses the connection. Check the port number, "
    "and that no other client is connected: most gateways accept only one.",
    "gateway_unreachable": "The gateway is unreachable. Check its address and cable.",
    "esphome_unavailable": "The ESPHome device is not connected.",
    "connection_lost": "The connection to the adapter or gateway was lost.",
    "bus_closed": "The port was closed.",
    "cannot_open": "The port cannot be opened. Check that it is an M-Bus adapter.",
    "noisy_line": "The line carries noise. Check the converter's power supply, "
    "and look for a short circuit.",
    "telnet_gateway": "The gateway is in Telnet mode. Set it to raw TCP, "
    "or use rfc2217://HOST:PORT.",
    "pushing_meter": "A device on this line sends unsolicited data, "
    "as the HAN port of a utility meter does. It cannot be polled.",
    "no_receiver": "No radio receiver responds, and no telegram arrives as text. "
    "Behind socket://, check the gateway's baud rate and parity (8N1).",
    "scan_limit": "The scan exceeded its probe limit. Check the wiring, "
    "or use --method primary.",
    "no_answer": "No response from the meter. Check the address, the wiring "
    "and --baudrate.",
    "damaged_answer": "The response is corrupt. Several meters may share the address: "
    "use the meter's ID. Otherwise check the wiring and the gateway's parity (8E1).",
    "foreign_answer": "Another meter responded than the one that was addressed.",
    "no_meters": "No meters found at {baudrate} baud. Check the wiring and the "
    "converter's power, or try another --baudrate, --method both or --timeout 3.",
    "conflicts": "Several meters respond and cannot be told apart. "
    "Connect one at a time, and give each its own address.",
    "damaged_meter": "A meter's responses are corrupt. Check its wiring.",
    "mute_meter": "A meter acknowledges but sends no data. "
    "A battery meter may limit its readouts: try again later.",
    "slow_meter": "A meter responds late and may be missing. Try --timeout 3.",
    "undecodable_record": "A record cannot be decoded, so values are missing.",
    "unknown_format": "A telegram has an unknown format (CI field).",
    "waiting_for_full_frame": "A compact frame needs a full frame of its meter first.",
    "cut_short": "A radio telegram is cut short.",
}
# By the name of `Telegram.decryption_failure`.
DECRYPTION_MESSAGES = {
    "NO_KEY": "The values are encrypted. Pass the meter's key with --key.",
    "WRONG_KEY": "The key is wrong, or the telegram is corrupt.",
    "UNSUPPORTED": "The values are encrypted in unsupported security mode {mode}.",
}


def format_code(code: str) -> str:
    """Return the translation key `code` as words."""
    return code.replace("_", " ")


def format_bus_error(port: str, error: BusError) -> str:
    """Return the message for `error` at `port`."""
    return f"{port}: {ERROR_MESSAGES.get(error.cause, str(error) or error.cause)}"


def get_measurand_name(measurand: Measurand) -> str:
    """Return the English name of the sensor for `measurand`."""
    if measurand.label:
        return measurand.label
    name = _MEASURAND_NAMES.get(
        measurand.name, format_code(measurand.name).capitalize()
    )
    for detail, argument in measurand.details:
        if (
            text
            := f"{_DETAIL_NAMES.get(detail, format_code(detail))} {argument}".strip()
        ):
            name += f" ({text})" if detail in _PARENTHESIZED_DETAILS else f" {text}"
    return name
