"""One configured radio meter: decides which of its frames give a readout."""

from collections import deque
from dataclasses import replace
import logging
from zlib import crc32

from ...core.encryption import resolve_pending_key
from ...core.meter import Meter
from ...core.meter_state import LatestValues, MeterResult
from ...core.reception import Reception
from ...core.settings import MeterSettings, is_id_only
from ...core.transmit_pattern import MIN_TIMEOUT, TransmitPattern
from ...mbuslib import (
    PayloadError,
    Readout,
    SecondaryAddress,
    Telegram,
    decode_radio_frame,
)
from ..source_context import SourceContext
from .dispatcher import get_dispatcher
from .heard_meters import HeardMeter
from .subentries import async_replace_placeholder_title, select_heard_meters
from .throttle import PublishThrottle

_LOGGER = logging.getLogger(__name__)

AMBIGUOUS_ID, NOT_HEARD, SILENT = "ambiguous_id", "not_heard", "radio_silent"
# The oldest frames are dropped if more than this many wait for the journal.
_MAX_QUEUE_SIZE = 256
# One damaged or forged telegram does not show that the meter has a new key.
_MAX_KEY_FAILURES = 3


class MeterChannel:
    """Processes the frames of `meter` in order of arrival, from any receiver."""

    def __init__(self, context: SourceContext, meter: Meter) -> None:
        self.meter = meter
        self._created_at = context.manager.clock()
        self.throttle = PublishThrottle(context, meter)
        self._context, self._manager = context, context.manager
        self._dispatcher = get_dispatcher(context.hass)
        self._unsubscribe = self._dispatcher.subscribe(self)
        self._queue = deque[HeardMeter](maxlen=_MAX_QUEUE_SIZE)
        self._is_started = self._is_draining = self._has_failed = False
        self._last_ingested: HeardMeter | None = None
        self._key_failures = 0

    @property
    def address(self) -> SecondaryAddress:
        """The meter's address, or only its ID until it has been identified."""
        return self.meter.state.settings.secondary_address or SecondaryAddress()

    def close(self) -> None:
        """Take no more frames."""
        self._unsubscribe()
        self._queue.clear()
        self.throttle.cancel()

    def track_settings(self, old: MeterSettings, new: MeterSettings) -> None:
        """Follow a change of the meter's ID or key. A new key restarts the counter."""
        self._unsubscribe()
        self._unsubscribe = self._dispatcher.subscribe(self)
        state = self.meter.state
        if state.reception and old.encryption_key != new.encryption_key:
            reception = replace(state.reception, counter=None)
            self.meter.state = replace(state, reception=reception)

    def check_silence(self, now: float) -> bool:
        """Count a failure if the meter has become silent, and return whether it has."""
        state, start = self.meter.state, self._created_at
        if state.is_unresponsive or not self._is_started:
            return False
        pattern = state.transmit_pattern or TransmitPattern(start, start)
        # The telegrams that were sent while Home Assistant was off are not missed.
        deadline = max(
            pattern.last_timestamp + pattern.get_timeout(), start + MIN_TIMEOUT
        )
        # A failure cause is from before the restart.
        if now <= deadline and not state.failure_cause:
            return False
        cause = state.failure_cause or (SILENT if state.transmit_pattern else NOT_HEARD)
        self._manager.count_failure(self.meter, cause, pattern.last_timestamp)
        return True

    async def async_start(self) -> None:
        """Process the frames that were heard before the totals were recovered."""
        if not self._queue:
            self._queue += self._dispatcher.find_heard_meters(self.address)
        self._is_started = self._is_draining = True
        await self._async_drain_queue()

    def enqueue_frame(self, heard: HeardMeter) -> None:
        """Process the frame of `heard` as soon as possible."""
        self._queue.append(heard)
        if self._is_started and not self._is_draining:
            self._is_draining = True
            hass, entry = self._context.hass, self._context.entry
            entry.async_create_task(hass, self._async_drain_queue(), "radio frame")

    async def _async_drain_queue(self) -> None:
        try:
            async with self._manager.lock.acquire():
                while self._queue:
                    await self.async_process_frame(self._queue.popleft())
            self._has_failed = False
        except Exception:  # The next frame is seconds away, and would fill the log.
            if not self._has_failed:
                name = self.meter.state.display_name
                _LOGGER.exception("Unexpected error in a telegram of %s", name)
            self._has_failed = True
        finally:
            self._is_draining = False

    async def async_reprocess(self) -> Readout | None:
        """Decode the last frame under the present settings, and publish at once."""
        await self.meter.recovered.wait()
        async with self._manager.lock.acquire(urgent=True):
            state = self.meter.state
            # A telegram must neither confirm its own value nor end a silence.
            is_doubtful = any(t.candidates for t in state.totals_state.totals.values())
            if self._last_ingested and state.available:
                await self.async_process_frame(
                    self._last_ingested, accepts_copy=not is_doubtful
                )
            await self.throttle.async_publish()
        return self.meter.state.latest.readout

    async def async_process_frame(
        self, heard: HeardMeter, *, accepts_copy: bool = False
    ) -> None:
        """Ingest the frame of `heard` if it counts. The caller holds the lock."""
        # The meter may have been identified or replaced since the frame was queued.
        if not heard.is_selected_by(self.address):
            return
        telegram = await self._async_decode(heard)
        if is_id_only(self.address) and not await self._async_identify(heard, telegram):
            return
        settings = self.meter.state.settings
        if telegram.is_decrypted and not settings.is_key_verified:
            verified = replace(settings, is_key_verified=True)
            await self._manager.update_settings(self.meter, verified)
        if not telegram.records:
            telegram = self._select_unreadable(telegram)
            is_accepted = self._accept_unreadable(telegram)
        elif settings.requires_encryption and not telegram.is_decrypted:
            is_accepted = False
        else:
            is_accepted = self._register_telegram(heard, telegram) or accepts_copy
        if is_accepted:
            await self._async_ingest(heard, telegram)

    async def _async_decode(self, heard: HeardMeter) -> Telegram:
        """Return the telegram of `heard`, which decides on a pending key."""
        settings, data = self.meter.state.settings, heard.frame.data
        if settings.pending_key:
            readout = Readout(telegrams=[decode_radio_frame(data)])
            if (resolved := resolve_pending_key(settings, readout)) is not settings:
                await self._manager.update_settings(self.meter, settings := resolved)
        formats = self._manager.compact_formats
        return decode_radio_frame(data, settings.encryption_key, formats)

    async def _async_identify(self, heard: HeardMeter, telegram: Telegram) -> bool:
        """Take the address of `heard` if it is certain; return whether to go on."""
        settings = self.meter.state.settings
        # It may be another manufacturer's meter, or the key may be wrong.
        if settings.encryption_key and not (telegram.records or telegram.is_decrypted):
            return True
        if not telegram.is_decrypted:
            matches = self._dispatcher.find_heard_meters(self.address)
            selected = select_heard_meters(matches, settings.encryption_key)
            if len(selected) > 1 and not self.meter.state.is_unresponsive:
                self._manager.count_failure(self.meter, AMBIGUOUS_ID)
                await self._manager.publish_result(MeterResult(self.meter.state))
            if not selected or not all(
                heard.is_selected_by(other.address) for other in selected
            ):
                return False
        async_replace_placeholder_title(self._context, self.meter.state, telegram)
        identified = replace(settings, secondary_address=heard.address)
        await self._manager.update_settings(self.meter, identified)
        return True

    def _register_telegram(self, heard: HeardMeter, telegram: Telegram) -> bool:
        """Add the readable `telegram` to the reception; return False if not new."""
        state, fingerprint = self.meter.state, crc32(telegram.fingerprint)
        counter = telegram.message_counter
        reception = state.reception or Reception()
        if not reception.is_new(fingerprint, counter, heard.last_heard):
            return False
        reception = reception.add_telegram(
            fingerprint, counter, telegram.access_number, heard.last_heard
        )
        self.meter.state = replace(state, reception=reception)
        self._key_failures = 0
        return True

    def _select_unreadable(self, telegram: Telegram) -> Telegram:
        """Return `telegram`, or the previous one if that names the underlying cause.

        Compact frames wait forever if each full frame is cut short.
        """
        readout = self.meter.state.latest.readout
        is_waiting = telegram.payload_error is PayloadError.WAITING_FOR_FULL_FRAME
        previous = readout.telegrams[0] if readout and is_waiting else telegram
        return (
            previous if previous.payload_error is PayloadError.CUT_SHORT else telegram
        )

    def _accept_unreadable(self, telegram: Telegram) -> bool:
        """Return whether the status is to say why `telegram` has no records.

        A meter may alternate between a format that we read and one that we do not, so
        its values stay until it is silent, or its key has stopped working.
        """
        state = self.meter.state
        if telegram.encrypted and state.settings.is_key_verified:
            self._key_failures += 1
        has_values = state.available and state.latest.values
        if has_values and self._key_failures < _MAX_KEY_FAILURES:
            return False
        self.clear_values()
        return True

    def clear_values(self) -> None:
        """Make the sensors unknown until a telegram has their values again."""
        state = self.meter.state
        latest = LatestValues(empty_readouts=state.latest.empty_readouts)
        self.meter.state = replace(state, latest=latest)

    async def _async_ingest(self, heard: HeardMeter, telegram: Telegram) -> None:
        meter, self._last_ingested = self.meter, heard
        if heard.rssi is not None:
            reception = replace(meter.state.reception or Reception(), rssi=heard.rssi)
            meter.state = replace(meter.state, reception=reception)
        effects = meter.apply_readout(Readout(telegrams=[telegram]), heard.last_heard)
        self._manager.count_success(meter, 0, heard.last_heard)
        await self.throttle.async_submit(effects)
