"""The owner of one config entry's meters, whatever their source is."""

import asyncio
from collections import defaultdict
from collections.abc import Awaitable, Callable
from dataclasses import replace
from datetime import UTC, tzinfo
import logging

from ..mbuslib import BusError, BusLock, CompactFormats, ProfileRegistry, Readout
from . import health
from .encryption import resolve_pending_key
from .health import OLD_TELEGRAM, is_stale_telegram
from .listeners import Listeners
from .meter import Meter
from .meter_state import CRITICAL, NO_EFFECTS, Effects, MeterResult, MeterState
from .sensor_layout import FormerKeys
from .settings import MeterSettings

_LOGGER = logging.getLogger(__name__)

_MAX_CONFIRMATION_READOUTS = 2

type SaveResult = Callable[[MeterState, MeterResult], Awaitable[bool]]
"""Saves a result, given the last published state. False if a critical write failed."""

type ReadAgain[R] = Callable[[Effects], Awaitable[R | None]]
"""Returns another readout if the effects so far call for one and it succeeds."""


class MeterManager:
    """Owns the meters' state and its lock, and saves and publishes each change.

    `save_result` runs before a change is published. `clock` returns the Unix time.
    `is_configured` is False for a meter ID that is deleted but not yet removed here.
    `get_time_zone` returns the zone of the meters' clocks.
    """

    def __init__(
        self,
        clock: Callable[[], float],
        save_result: SaveResult,
        profiles: ProfileRegistry,
        former_keys: FormerKeys = lambda *_: {},
        is_configured: Callable[[str], bool] = lambda _: True,
        get_time_zone: Callable[[], tzinfo] = lambda: UTC,
        compact_formats: CompactFormats | None = None,
    ) -> None:
        self.compact_formats = compact_formats or CompactFormats()
        self.clock = clock
        self.profiles = profiles
        self.meters: dict[str, Meter] = {}
        self.published: dict[str, MeterState] = {}
        """Each meter's state as its entities show it."""
        self.lock = BusLock()
        """Held from the request of a readout until its result is published.

        A reply must be ingested with the settings under which it was requested, so a
        wired source uses this lock for its bus too.
        """
        self.outage: BusError | None = None
        """Why the source reaches no meter at all, if that is so."""
        self.is_closing = False
        self.settings_listeners = Listeners[
            str, MeterSettings | None, MeterSettings | None
        ]()
        """Get a meter's ID, old settings (None if added) and new (None if removed)."""
        self.save_listeners = Listeners[()]()
        self.state_listeners = defaultdict[str, Listeners[()]](Listeners)
        self.layout_listeners = Listeners[MeterState]()
        self.result_listeners = Listeners[MeterResult]()
        self._save_result: SaveResult | None = save_result
        self._former_keys, self._is_configured = former_keys, is_configured
        self._get_time_zone = get_time_zone

    def get_states(self) -> dict[str, MeterState]:
        """Return each meter's newest state, which may not be published yet."""
        return {meter_id: meter.state for meter_id, meter in self.meters.items()}

    def add_meter(self, state: MeterState) -> Meter:
        """Add and return a meter with `state`. Readouts wait for `Meter.recovered`."""
        meter = self.meters[state.id] = Meter(
            state,
            self.profiles,
            self._former_keys,
            self._get_time_zone,
            self.compact_formats,
        )
        self.published[state.id] = state
        self.settings_listeners.notify(state.id, None, state.settings)
        return meter

    def remove_meter(self, meter_id: str) -> None:
        """Remove `meter_id`. The result of a readout in progress is discarded."""
        meter = self.meters.pop(meter_id)
        del self.published[meter_id]
        self.settings_listeners.notify(meter_id, meter.state.settings, None)

    def rename_meter(self, meter: Meter, name: str, qualified_name: str | None) -> None:
        """Set `name` and `qualified_name` of `meter`, also in its published state."""
        meter.configure(name, meter.state.settings)
        meter.state = replace(meter.state, qualified_name=qualified_name)
        meter_id = meter.state.id
        self.published[meter_id] = replace(
            self.published[meter_id], name=name, qualified_name=qualified_name
        )

    def set_settings(self, meter: Meter, settings: MeterSettings) -> None:
        """Apply `settings` to `meter` without publishing."""
        state = meter.state
        if settings != state.settings and state.id in self.meters:
            meter.configure(state.name, settings)
            self.settings_listeners.notify(state.id, state.settings, settings)

    async def update_settings(self, meter: Meter, settings: MeterSettings) -> None:
        """Apply `settings` to `meter`, and save and publish them."""
        self.set_settings(meter, settings)
        await self.publish_result(MeterResult(meter.state))

    async def ingest_readout[R: Readout](
        self,
        meter_id: str,
        readout: R,
        *,
        duration: float = 0,
        pending_effects: Effects = NO_EFFECTS,
        read_again: ReadAgain[R] | None = None,
        before_publish: Callable[[], None] = lambda: None,
    ) -> R:
        """Validate, save and publish `readout`, which took `duration` seconds.

        Returns the last readout that was ingested. Without `read_again`, a value that
        needs confirmation is held until the next call. `pending_effects` are those of
        an earlier readout that has not been published.
        """
        if (meter := self.meters.get(meter_id)) is None:
            return readout
        await meter.recovered.wait()
        settings = resolve_pending_key(meter.state.settings, readout)
        if settings is not meter.state.settings:
            await self.update_settings(meter, settings)
        effects = meter.apply_readout(readout, self.clock())
        for _ in range(_MAX_CONFIRMATION_READOUTS):
            if (
                read_again is None
                or (confirmation := await read_again(effects)) is None
            ):
                break
            readout = confirmation
            effects = effects.merge(meter.apply_readout(readout, self.clock()))
        self.count_success(meter, duration)
        before_publish()
        effects = pending_effects.merge(effects)
        await self.publish_result(MeterResult(meter.state, effects, readout))
        return readout

    async def report_failure(
        self,
        meter_id: str,
        error: BusError,
        *,
        before_publish: Callable[[], Awaitable[Effects]] | None = None,
    ) -> None:
        """Count and publish a failed readout, with the effects of `before_publish`."""
        if meter := self.meters.get(meter_id):
            self.count_failure(meter, error.cause)
            effects = await before_publish() if before_publish else NO_EFFECTS
            await self.publish_result(MeterResult(meter.state, effects, error=error))

    async def report_outage(self, error: BusError) -> None:
        """Make all meters unavailable, because `error` affects the whole source."""
        self.outage = error
        for meter in list(self.meters.values()):
            meter.recent_values.clear()
            meter.state = health.apply_outage(meter.state, self.clock())
            await self.publish_result(MeterResult(meter.state, error=error))
            await asyncio.sleep(0)

    async def clear_outage(self) -> None:
        """Restore the last values of the meters that no poll would make available."""
        self.outage = None
        for meter in list(self.meters.values()):
            settings = meter.state.settings
            if settings.is_radio or not settings.seconds_between_polls:
                meter.state = health.apply_outage_end(meter.state)
                await self.publish_result(MeterResult(meter.state))

    def count_success(
        self, meter: Meter, duration: float, timestamp: float | None = None
    ) -> None:
        """Count a readout of `duration` seconds at `timestamp` or now, unless stale."""
        if is_stale_telegram(meter.state, self.clock()):
            self.count_failure(
                meter, OLD_TELEGRAM, meter.state.latest.telegram_timestamp
            )
            return
        if meter.state.is_unresponsive:
            _LOGGER.info("%s answers again", meter.state.display_name)
        meter.state = health.apply_success(
            meter.state, timestamp or self.clock(), duration
        )

    def count_failure(
        self, meter: Meter, cause: str, timestamp: float | None = None
    ) -> None:
        """Count a readout of `meter` as failed with `cause` at `timestamp` or now."""
        was_unresponsive = meter.state.is_unresponsive
        meter.state = health.apply_failure(
            meter.state, cause, timestamp or self.clock()
        )
        if meter.state.is_unresponsive:
            meter.recent_values.clear()
            if not was_unresponsive and meter.state.id in self.meters:
                reason = cause.replace("_", " ")
                _LOGGER.warning(
                    "%s is unavailable: %s", meter.state.display_name, reason
                )

    async def commit_state(self, meter: Meter) -> bool:
        """Write the state of `meter` now and publish it; return False if unsaved."""
        return await self.publish_result(MeterResult(meter.state, CRITICAL))

    async def save_result(self, result: MeterResult) -> None:
        """Save `result`, which must not be critical, without publishing it."""
        if self._save_result and (previous := self.published.get(result.meter.id)):
            await self._save_result(previous, result)

    async def publish_result(self, result: MeterResult) -> bool:
        """Save `result`, then notify the listeners.

        Returns False if the meter was removed, or if a critical write failed.
        """
        state, effects = result.meter, result.effects
        if self._save_result is None or state.id not in self.meters:
            return False
        previous, self.published[state.id] = self.published[state.id], state
        is_saved = await self._save_result(previous, result)
        self.save_listeners.notify()
        if effects.reset_values:
            values = {**state.latest.values, **effects.reset_values}
            self.publish_state(
                replace(state, latest=replace(state.latest, values=values))
            )
            # The recorder would count two states with one timestamp in every period.
            await asyncio.sleep(0.01)
        # A meter can be changed or removed during any await.
        if (meter := self.meters.get(state.id)) and self._is_configured(state.id):
            newest = (
                meter.state if effects.is_critical or effects.reset_values else state
            )
            self.publish_state(newest)
            if state.has_other_layout_than(previous):
                self.layout_listeners.notify(newest)
            self.result_listeners.notify(result)
        return is_saved

    def publish_state(self, state: MeterState) -> None:
        """Show `state` in the meter's entities, without saving it."""
        if state.id in self.meters:
            self.published[state.id] = state
            self.state_listeners[state.id].notify()

    def stop_publishing(self) -> None:
        """Discard all later results, since another manager may own these meters."""
        self._save_result = None
