"""Tests that a USB adapter with a unique serial number is found at a new path."""

from decimal import Decimal

from homeassistant.components import usb
import pytest

from simulator import ALD1

UDEV_ID = "usb-FTDI_FT232R_USB_UART_A1B2C3-if00-port0"


async def connect_adapter(home, path, serial_number):
    port = usb.USBDevice(
        device=path,
        vid="0403",
        pid="6001",
        serial_number=serial_number,
        manufacturer="FTDI",
        description="FT232R USB UART",
    )
    usb.async_register_serial_port_scanner(home.hass, lambda _: [port])
    usb.async_notify_serial_ports_changed(home.hass)
    await home.wait(100)


@pytest.mark.parametrize(
    ("serial_number", "is_relocated"), [("A1B2C3", True), (None, False)]
)
async def test_port_is_relocated_only_with_a_serial_number(
    home, hass, serial_number, is_relocated
):
    await home.add_bus(meter := ALD1("11111111", 1))
    old_path = f"/dev/serial/by-id/{UDEV_ID}"
    hass.config_entries.async_update_entry(
        home.entry, data={**home.entry.data, "device": old_path}
    )
    await home.wait(200)
    assert home.get_value(meter, "Energy") == "unavailable"
    meter.consume(1)
    new_path = f"{home.url}?port_udev_id={UDEV_ID}"
    await connect_adapter(home, new_path, serial_number)
    assert home.entry.data["device"] == (new_path if is_relocated else old_path)
    expected = Decimal("1235.56") if is_relocated else "unavailable"
    assert home.get_value(meter, "Energy") == expected
