"""A radio receiver in Home Assistant: what it hears, and the meters of its entry."""

from dataclasses import replace
from datetime import datetime, timedelta
from typing import override

from homeassistant.config_entries import ConfigSubentry
from homeassistant.core import CALLBACK_TYPE, callback
from homeassistant.helpers.event import async_track_time_interval

from ...core.health import apply_outage_end
from ...core.meter import Meter
from ...core.meter_source import MeterSource
from ...core.meter_state import MeterResult
from ...core.settings import MeterSettings
from ...core.transmit_pattern import MIN_TIMEOUT
from ...mbuslib import (
    AddressError,
    BusError,
    CompactFormats,
    DecodeError,
    DiscoveredMeter,
    NoReceiverError,
    Readout,
    ReceivedFrame,
    SecondaryAddress,
    Telegram,
    decode_radio_frame,
    parse_address,
    read_radio_header,
)
from ..meter_replacement import async_replace_meter
from ..source_context import SourceContext
from .dispatcher import get_dispatcher
from .heard_meters import HeardMeter, HeardMeters
from .meter_channel import MeterChannel
from .subentries import build_radio_subentry, check_heard_key, select_heard_meters

_CHECK_INTERVAL = timedelta(minutes=1)
# Seconds. A receiver that reconnects within this time makes no meter unavailable.
_OUTAGE_DELAY = 60


def _parse_meter_id(address: str | SecondaryAddress) -> SecondaryAddress:
    parsed = parse_address(address) if isinstance(address, str) else address
    if isinstance(parsed, int):
        raise AddressError(f"{address!r} is not a meter's ID")
    return parsed


class RadioSource(MeterSource):
    """A subclass calls `receive_frame` and `set_status`, and extends `start`."""

    def __init__(self, context: SourceContext) -> None:
        super().__init__(context.manager)
        self.context, self.hass, self.entry = context, context.hass, context.entry
        self._entry_data = context.entry.data
        self._dispatcher = get_dispatcher(context.hass)
        self._heard_meters = self._dispatcher.receivers[self] = HeardMeters()
        self._channels: dict[str, MeterChannel] = {}
        self._cancel_check: CALLBACK_TYPE | None = None
        self._error: BusError | None = None
        self._failing_since = self._last_frame_at = 0.0
        self._is_quiet = False
        self.manager.settings_listeners.add(self._track_settings)

    @override
    def start(self) -> None:
        self._cancel_check = async_track_time_interval(
            self.hass, self._async_check, _CHECK_INTERVAL, cancel_on_shutdown=True
        )

    @override
    async def aclose(self) -> None:
        if self._cancel_check:
            self._cancel_check()
        del self._dispatcher.receivers[self]
        while self._channels:
            self._channels.popitem()[1].close()

    @override
    def is_reload_required(self) -> bool:
        return self.entry.data != self._entry_data

    @callback
    def receive_frame(self, frame: ReceivedFrame) -> None:
        """List the sender of `frame`, and pass it to its meter in any entry."""
        try:
            header = read_radio_header(frame.data)
        except DecodeError:
            return
        heard = HeardMeter(header, frame, self.manager.clock())
        self._last_frame_at = heard.last_heard
        if self._is_quiet:
            self._is_quiet = False
            self.set_status(self._error)
        self._heard_meters.add(heard)
        self._dispatcher.dispatch_frame(heard)

    @callback
    def set_status(self, error: BusError | None) -> None:
        """Record that the receiver is listening, or the `error` that prevents it."""
        if self.manager.is_closing:
            return
        if self._error is None:
            self._failing_since = self.manager.clock()
        self._error = error
        self.set_connected(is_connected=not (error or self._is_quiet))
        if self.manager.outage and not error:
            self.entry.async_create_task(self.hass, self._async_check())

    @property
    @override
    def disconnection_cause(self) -> str:
        return super().disconnection_cause if self._error else "hears_nobody"

    def list_heard_meters(self) -> list[HeardMeter]:
        """Return the meters that this receiver has heard, the most recent first."""
        return self._heard_meters.get_all()

    def find_heard_meters(self, address: str | SecondaryAddress) -> list[HeardMeter]:
        """Return the meters at `address`, or with that ID, that any receiver heard."""
        return self._dispatcher.find_heard_meters(_parse_meter_id(address))

    def find_configured_meter(self, address: SecondaryAddress) -> Meter | None:
        """Return the meter of any receiver that has `address` or waits for its ID."""
        find = self._dispatcher.find_consumer
        consumer = find(address) or find(SecondaryAddress(address.id))
        if consumer is None and not self.find_heard_meters(address):
            consumer = self._dispatcher.find_consumer_by_mask(address)
        return consumer.meter if consumer else None

    def check_key(self, address: str | SecondaryAddress, key: str) -> bool | None:
        """Return whether `key` decrypts a last frame of `address`; None if unknown."""
        results = {check_heard_key(h, key) for h in self.find_heard_meters(address)}
        return max(results - {None}, default=None, key=bool)

    def decode_heard(self, heard: HeardMeter, key: str | None) -> Telegram:
        """Return the last telegram of `heard`, without learning its format."""
        formats = CompactFormats(self.manager.compact_formats.serialize())
        return decode_radio_frame(heard.frame.data, key, formats)

    def build_subentry(
        self, address: str | SecondaryAddress, key: str | None
    ) -> ConfigSubentry:
        """Return the subentry for the meter at `address`, which may be only an ID."""
        address, telegram = _parse_meter_id(address), None
        matches = select_heard_meters(self.find_heard_meters(address), key)
        if len(matches) == 1:
            address = matches[0].address
            telegram = self.decode_heard(matches[0], key)
        return build_radio_subentry(self.context, address, key, telegram)

    async def async_add_meter(
        self, address: str | SecondaryAddress, key: str | None = None
    ) -> ConfigSubentry:
        """Add and return the subentry of `build_subentry`."""
        subentry = self.build_subentry(address, key)
        self.hass.config_entries.async_add_subentry(self.entry, subentry)
        return subentry

    async def async_replace_meter(
        self, meter: Meter, successor: DiscoveredMeter, *, key: str | None = None
    ) -> None:
        """Continue `meter` on the heard `successor`, whose encryption key is `key`."""
        channel, address = self._channels[meter.state.id], successor.secondary
        assert address is not None

        async def address_successor(inherited: MeterSettings) -> None:
            channel.clear_values()
            settings = replace(
                inherited,
                secondary_address=address,
                encryption_key=key or None,
                pending_key=None,
                is_key_verified=False,
            )
            await self.manager.update_settings(meter, settings)
            # Its readings must not precede the replacement.
            for heard in self.find_heard_meters(address):
                now = self.manager.clock()
                await channel.async_process_frame(heard._replace(last_heard=now))
            await channel.throttle.async_publish()

        await async_replace_meter(self.context, meter, successor, address_successor)

    def _track_settings(
        self, meter_id: str, old: MeterSettings | None, new: MeterSettings | None
    ) -> None:
        if self.manager.is_closing:
            return
        if new is None:
            self._channels.pop(meter_id).close()
        elif old is None:
            meter = self.manager.meters[meter_id]
            self._channels[meter_id] = MeterChannel(self.context, meter)
        else:
            self._channels[meter_id].track_settings(old, new)

    @override
    async def ingest_discovery(self, meter: Meter) -> bool:
        meter.state = apply_outage_end(meter.state)
        if channel := self._channels.get(meter.state.id):
            await channel.async_start()
        return False

    @override
    def handle_settings_change(self, meter: Meter, previous: MeterSettings) -> None:
        if not meter.state.settings.has_same_readout_as(previous):
            self.entry.async_create_task(self.hass, self.read_now(meter))

    @override
    def request_all_readouts(self) -> None:
        for meter in self.manager.meters.values():
            self.entry.async_create_task(self.hass, self.read_now(meter))

    @override
    async def read_now(
        self, meter: Meter, *, with_history: bool = False
    ) -> Readout | None:
        """Publish and return the last telegram of `meter`, or None if there is none."""
        channel = self._channels.get(meter.state.id)
        return await channel.async_reprocess() if channel else None

    async def _async_check(self, _: datetime | None = None) -> None:
        """Report an outage or its end, and the meters that have become silent."""
        now = self.manager.clock()
        self._heard_meters.remove_expired(now)
        async with self.manager.lock.acquire():
            await self._async_update_outage(now)
            silent = [c.meter for c in self._channels.values() if c.check_silence(now)]
            if not self._is_quiet and self._hears_nobody(now):
                self._is_quiet = True
                self.set_status(self._error)
            for meter in silent:
                await self.manager.publish_result(MeterResult(meter.state))

    async def _async_update_outage(self, now: float) -> None:
        """Make the meters unavailable while no receiver can hear them."""
        manager, error = self.manager, self._error
        if (
            error is None
            # An open port may have a text source, which is detected by its next line.
            or isinstance(error, NoReceiverError)
            or any(receiver.is_connected for receiver in self._dispatcher.receivers)
        ):
            if manager.outage:
                await manager.clear_outage()
        elif not manager.outage and now - self._failing_since >= _OUTAGE_DELAY:
            await manager.report_outage(error)

    def _hears_nobody(self, now: float) -> bool:
        """Return whether all reception ended when a meter became silent."""
        states = self.manager.get_states().values()
        # After a restart, only the configured meters' times are known.
        timestamps = [
            s.transmit_pattern.last_timestamp for s in states if s.transmit_pattern
        ]
        last_frame_at = max([self._last_frame_at, *timestamps])
        return now - last_frame_at > MIN_TIMEOUT and any(
            state.is_unresponsive
            and state.silence
            and state.silence.since > last_frame_at - MIN_TIMEOUT
            for state in states
        )
