"""Routes the frames of all receivers to the configured radio meters, by their ID."""

from collections.abc import Callable
from typing import Protocol

from homeassistant.core import HomeAssistant, callback
from homeassistant.helpers.singleton import singleton
from homeassistant.util.hass_dict import HassKey

from ...const import DOMAIN
from ...core.meter import Meter
from ...core.meter_source import MeterSource
from ...core.settings import format_identity, is_id_only
from ...mbuslib import SecondaryAddress
from .heard_meters import HeardMeter, HeardMeters

_DISPATCHER_KEY: HassKey[RadioDispatcher] = HassKey(f"{DOMAIN}_radio_dispatcher")


class FrameConsumer(Protocol):
    """A configured meter that takes frames."""

    meter: Meter

    @property
    def address(self) -> SecondaryAddress:
        """Its address, or only its ID until it has been identified."""

    def enqueue_frame(self, heard: HeardMeter) -> None:
        """Process the frame of `heard` as soon as possible."""


class RadioDispatcher:
    """Shared by all receivers. A frame costs the same for any number of meters."""

    def __init__(self) -> None:
        self.receivers: dict[MeterSource, HeardMeters] = {}
        self._consumers: dict[str, list[FrameConsumer]] = {}

    def subscribe(self, consumer: FrameConsumer) -> Callable[[], None]:
        """Route frames to `consumer` by its present ID; return the reverse."""
        meter_id = consumer.address.id
        self._consumers.setdefault(meter_id, []).append(consumer)
        return lambda: self._consumers[meter_id].remove(consumer)

    def find_consumer(self, address: SecondaryAddress) -> FrameConsumer | None:
        """Return the consumer whose address is `address`, in any version."""
        for consumer in self._consumers.get(address.id, ()):
            if consumer.address.is_same_meter(address):
                return consumer
        return None

    def find_consumer_by_mask(self, mask: SecondaryAddress) -> FrameConsumer | None:
        """Return a consumer whose address `mask` matches."""
        consumers = self._consumers.get(mask.id, ())
        return next((c for c in consumers if mask.matches(c.address)), None)

    def dispatch_frame(self, heard: HeardMeter) -> None:
        """Pass `heard` to its meter, or else to one that waits for its ID."""
        if consumer := (
            self.find_consumer(heard.address)
            or self._find_unidentified(heard.address.id)
            or self._find_unidentified(heard.header.link_address.id)
        ):
            consumer.enqueue_frame(heard)

    def _find_unidentified(self, meter_id: str) -> FrameConsumer | None:
        for consumer in self._consumers.get(meter_id, ()):
            if is_id_only(consumer.address):
                return consumer
        return None

    def find_heard_meters(self, address: SecondaryAddress) -> list[HeardMeter]:
        """Return the newest frame, from any receiver, of each meter at `address`.

        A bare ID does not select the meters that are configured already.
        """
        matches = [
            heard
            for heard_meters in self.receivers.values()
            for heard in heard_meters.find_by_id(address.id)
            if heard.is_selected_by(address)
            and not (is_id_only(address) and self.find_consumer(heard.address))
        ]
        matches.sort(key=lambda heard: heard.last_heard)
        return list({format_identity(h.address): h for h in matches}.values())


@callback
@singleton(_DISPATCHER_KEY)
def get_dispatcher(hass: HomeAssistant) -> RadioDispatcher:
    """Return the dispatcher of `hass`."""
    return RadioDispatcher()
