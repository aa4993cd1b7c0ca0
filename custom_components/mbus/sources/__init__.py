"""The sources of readouts. Each config entry has one, to feed its `MeterManager`."""

from collections.abc import Callable

from homeassistant.config_entries import ConfigEntry

from ..core.meter_source import MeterSource
from .source_context import SourceContext
from .wired.wired_source import WiredSource
from .wireless.mqtt_source import MqttRadioSource
from .wireless.serial_source import SerialRadioSource
from .wireless.webhook_source import WebhookRadioSource

CONF_SOURCE = "source"
SOURCE_TYPES: dict[str, Callable[[SourceContext], MeterSource]] = {
    "wired": WiredSource,
    "radio_serial": SerialRadioSource,
    "radio_mqtt": MqttRadioSource,
    "radio_webhook": WebhookRadioSource,
}


def create_source(context: SourceContext) -> MeterSource:
    """Create the source that `context.entry` names, by default the wired one."""
    return SOURCE_TYPES[context.entry.data.get(CONF_SOURCE, "wired")](context)


def is_receiver(entry: ConfigEntry) -> bool:
    """Return whether `entry`, which need not be loaded, is a radio receiver."""
    return str(entry.data.get(CONF_SOURCE)).startswith("radio_")
