"""Limits how often a radio meter's entities are updated."""

import asyncio
import math

from homeassistant.core import callback

from ...core.meter import Meter
from ...core.meter_state import NO_EFFECTS, Effects, MeterResult
from ...registry.leaks import detect_leak
from ..source_context import SourceContext


class PublishThrottle:
    """Saves every result, and publishes at most one in each of the meter's intervals.

    A change of an alarm, of the availability or of the set of sensors is not delayed.
    """

    def __init__(self, context: SourceContext, meter: Meter) -> None:
        self._hass, self._entry = context.hass, context.entry
        self._manager, self._meter = context.manager, meter
        self._published_at = -math.inf
        self._had_leak = False
        self._timer: asyncio.TimerHandle | None = None

    async def async_submit(self, effects: Effects) -> None:
        """Save the meter's state with `effects`. The caller holds the lock."""
        state, loop = self._meter.state, self._hass.loop
        if (published := self._manager.published.get(state.id)) is None:
            return
        due = self._published_at + state.settings.seconds_between_polls
        if (
            loop.time() >= due
            or effects.is_critical
            or effects.reset_values
            or state.available != published.available
            or state.latest.faults != published.latest.faults
            or state.has_other_layout_than(published)
            or bool(detect_leak(self._hass, state)) != self._had_leak
        ):
            await self.async_publish(effects)
            return
        self._timer = self._timer or loop.call_at(due, self._handle_timeout)
        await self._manager.save_result(MeterResult(state, effects))

    async def async_publish(self, effects: Effects = NO_EFFECTS) -> None:
        """Publish the meter's state now. The caller holds the lock."""
        self.cancel()
        state = self._meter.state
        self._published_at = self._hass.loop.time()
        self._had_leak = bool(detect_leak(self._hass, state))
        await self._manager.publish_result(
            MeterResult(state, effects, state.latest.readout)
        )

    def cancel(self) -> None:
        """Cancel the pending update."""
        if self._timer:
            self._timer.cancel()
            self._timer = None

    @callback
    def _handle_timeout(self) -> None:
        self._entry.async_create_task(self._hass, self._async_publish_pending())

    async def _async_publish_pending(self) -> None:
        async with self._manager.lock.acquire():
            if self._timer:
                await self.async_publish()
