"""The usb component's names for following a serial port to another path."""

from homeassistant.components.usb import (
    async_find_moved_serial_port,
    async_register_port_event_callback,
)
