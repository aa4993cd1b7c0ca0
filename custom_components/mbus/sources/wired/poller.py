"""The loop that reads the meters of a wired bus and feeds their manager."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime, tzinfo
from functools import partial
import logging
import math
from typing import override

from ...core.manager import MeterManager
from ...core.meter import Meter
from ...core.meter_source import MeterSource
from ...core.meter_state import (
    MAX_FAILURE_COUNT,
    NO_EFFECTS,
    Effects,
    MeterResult,
    MeterState,
)
from ...core.replacement import register_unexpected_meter, track_successor
from ...core.sensor_layout import MAX_HISTORY_TELEGRAMS
from ...core.settings import MeterSettings, get_physical_id
from ...mbuslib import (
    BusError,
    DiscoveredMeter,
    Master,
    NoResponseError,
    PortError,
    ReadOptions,
    Route,
    Telegram,
    UnexpectedMeterError,
    WiredReadout,
)
from .addressing import RouteResolver
from .scheduler import PollScheduler

_LOGGER = logging.getLogger(__name__)

_MAX_RECONNECT_DELAY = 30
# Every nth attempt on a silent meter tries all routes, with retries.
_FULL_RETRY_INTERVAL = 8
# Seconds between clock checks, and the offset change that counts as a clock step.
_CLOCK_CHECK_INTERVAL, _CLOCK_STEP = 60, 10


def _get_extra_requests(meter: MeterState) -> tuple[object, object]:
    """Return the extra requests and pages that a poll of `meter` includes."""
    model = meter.allowed_model
    return (model.extra_requests, model.pages) if model else ((), ())


class Poller(MeterSource):
    """Polls by a schedule, and distinguishes a meter's failure from the port's.

    `master` must use the manager's lock. `zone` returns the user's time zone.
    """

    can_request_readout = True

    def __init__(
        self,
        manager: MeterManager,
        master: Master,
        zone: Callable[[], tzinfo] = lambda: UTC,
    ) -> None:
        super().__init__(manager)
        self.master = master
        self.routes = RouteResolver(
            master,
            lambda: datetime.fromtimestamp(manager.clock(), zone()).date(),
            manager.compact_formats,
        )
        self._now = asyncio.get_running_loop().time
        self._scheduler = PollScheduler(manager.clock, zone)
        self._wake = asyncio.Event()
        self._port_failures = 0
        self._clock_offset = manager.clock() - self._now()
        manager.settings_listeners.add(self._track_settings)

    def is_configured(self, meter: Meter) -> bool:
        """Return whether `meter` still exists. It can be deleted during any await."""
        return meter.state.id in self.manager.meters

    def _track_settings(
        self, meter_id: str, old: MeterSettings | None, new: MeterSettings | None
    ) -> None:
        self.routes.track_settings(old, new)
        if new is None:
            self._scheduler.remove(meter_id)
            self.routes.clear_fallback_route(meter_id)

    @override
    def start_meter(self, meter: Meter) -> None:
        if self.is_configured(meter):
            self._scheduler.resume(meter.state, self._now())
            self._wake.set()

    @override
    def handle_settings_change(self, meter: Meter, previous: MeterSettings) -> None:
        if not meter.state.settings.has_same_readout_as(previous):
            self.routes.clear_fallback_route(meter.state.id)
            self._request_readout(meter)

    def _request_readout(self, meter: Meter) -> None:
        if self.is_configured(meter):
            self._scheduler.add(meter.state, self._now())
            self._wake.set()

    @override
    def request_all_readouts(self) -> None:
        """Clear all back-off, and schedule every meter now."""
        self._scheduler.clear()
        for meter in self.manager.meters.values():
            self._request_readout(meter)

    async def ingest_scan_readouts(
        self, meter: Meter, discovered: DiscoveredMeter
    ) -> None:
        """Ingest the telegrams of `discovered` as the first readouts of `meter`."""
        self._scheduler.remove(meter.state.id)
        lifetime = MAX_FAILURE_COUNT * (
            meter.state.settings.seconds_between_polls or math.inf
        )
        route = Route(discovered.primary or 0, discovered.baudrate)
        async with self.manager.lock.acquire():
            is_settled, last_readout, effects = False, None, NO_EFFECTS
            for timestamp, telegram in discovered.timestamped_telegrams:
                if (
                    self.manager.clock() - timestamp < lifetime
                    and not meter.state.restore_command
                ):
                    last_readout = WiredReadout(
                        route, [telegram], complete=not telegram.more_follows
                    )
                    effects = effects.merge(
                        meter.apply_readout(last_readout, timestamp)
                    )
                    is_settled = not effects.read_again and last_readout.complete
                    age = self.manager.clock() - timestamp
            if last_readout is None:
                self._request_readout(meter)
                return
            if not is_settled or any(_get_extra_requests(meter.state)):
                try:
                    await self.read(meter, pending_effects=effects)
                    return
                except NoResponseError:
                    # The meter is rate-limited, and the user has seen this readout.
                    effects = effects.merge(
                        meter.apply_readout(last_readout, self.manager.clock() - age)
                    )
                except BusError:
                    await self.manager.publish_result(MeterResult(meter.state, effects))
                    return
            self.manager.count_success(meter, 0)
            self._reschedule(meter, self._now() - age)
            await self.manager.publish_result(
                MeterResult(meter.state, effects, last_readout)
            )

    async def run(self) -> None:
        """Poll until cancelled."""
        while True:
            self._wake.clear()
            self._check_clock()
            due, meter_id = self._scheduler.get_next_poll() or (math.inf, "")
            if due > self._now():
                with suppress(TimeoutError):
                    async with asyncio.timeout_at(
                        min(due, self._now() + _CLOCK_CHECK_INTERVAL)
                    ):
                        await self._wake.wait()
                continue
            meter = self.manager.meters[meter_id]
            try:
                async with self.manager.lock.acquire():
                    failures = meter.state.health.consecutive_failures
                    is_quick = failures % _FULL_RETRY_INTERVAL > 0
                    # A readout may include an application reset.
                    if self.is_configured(meter):
                        await self.read(meter, quick=is_quick)
            except PortError:
                delay = 2 ** min(self._port_failures - 1, 8)
                await asyncio.sleep(min(delay, _MAX_RECONNECT_DELAY))
            except BusError:
                pass
            except Exception:  # One meter's error must not stop polling the others.
                _LOGGER.exception(
                    "Unexpected error while reading %s", meter.state.display_name
                )
                self.manager.count_failure(meter, "unexpected")
                self._reschedule(meter, self._now())
                # Publishing itself may be what has failed.
                with suppress(Exception):
                    await self.manager.publish_result(MeterResult(meter.state))

    def _check_clock(self) -> None:
        """Reschedule all polls after a clock step, since they align to the clock."""
        offset, now = self._clock_offset, self._now()
        if abs(step := self.manager.clock() - now - offset) < _CLOCK_STEP:
            return
        self._clock_offset += step
        for meter in list(self.manager.meters.values()):
            if meter.recovered.is_set() and self.is_configured(meter):
                self._scheduler.resume(meter.state, now)

    @override
    async def read_now(
        self, meter: Meter, *, with_history: bool = False
    ) -> WiredReadout:
        """Read `meter` ahead of all polls; `with_history` adds its stored values."""
        async with self.manager.lock.acquire(urgent=True):
            readout = await self.read(meter, with_history=with_history)
            if with_history:
                await self._read_monthly_values(meter, readout.route)
            return readout

    async def _read_monthly_values(self, meter: Meter, route: Route) -> None:
        """Read on `route` the stored values that `meter` sends only after a command."""
        model, master = meter.state.allowed_model, self.master
        if model is None or model.months is None:
            return
        options = replace(
            self.routes.build_read_options(meter.state),
            max_telegrams=MAX_HISTORY_TELEGRAMS,
        )
        restore_command = self.routes.build_restore_command(
            meter.state, model.months.back
        )
        # Verify the restore command first, then save it for recovery after a crash.
        await master.restore_default_readout(route, options, restore_command)
        meter.state = replace(meter.state, restore_command=model.months.back)
        if not await self.manager.commit_state(meter):
            return
        command = self.routes.build_command(meter.state, model.months.command)
        telegrams = await master.read_after_command(route, options, command)
        with suppress(BusError):
            await master.restore_default_readout(route, options, restore_command)
            meter.state = replace(meter.state, restore_command=None)
        effects = meter.apply_stored_values(telegrams, self.manager.clock())
        await self.manager.publish_result(MeterResult(meter.state, effects))

    async def read(
        self,
        meter: Meter,
        *,
        quick: bool = False,
        with_history: bool = False,
        pending_effects: Effects = NO_EFFECTS,
    ) -> WiredReadout:
        """Read `meter`, publish the result and return the readout.

        The caller holds the bus lock. The `pending_effects` of a scan's readout are
        published with the result.
        """
        await meter.recovered.wait()
        started = self._now()
        try:
            readout = await self.routes.read(
                meter.state, quick=quick, with_history=with_history
            )
        except PortError as error:
            await self._handle_port_failure(meter, error)
            raise
        except BusError as error:
            await self._handle_port_success()
            handle_failure = partial(self._handle_failure, meter, error, started)
            await self.manager.report_failure(
                meter.state.id, error, before_publish=handle_failure
            )
            raise
        duration = self._now() - started
        await self._handle_port_success()
        if meter.state.restore_command:
            meter.state = replace(meter.state, restore_command=None)
        settings = self.routes.correct_settings(meter.state, readout)
        if settings is not meter.state.settings:
            await self.manager.update_settings(meter, settings)
        # If all meters were silent, the bus had failed and the others are back too.
        was_bus_silent = meter.state.is_unresponsive and all(
            other.state.health.consecutive_failures
            for other in self.manager.meters.values()
        )

        def reschedule() -> None:
            if was_bus_silent and not meter.state.health.consecutive_failures:
                self.request_all_readouts()
            self._reschedule(meter, started)

        requests = _get_extra_requests(meter.state)

        async def read_again(effects: Effects) -> WiredReadout | None:
            nonlocal requests
            previous_requests, requests = requests, _get_extra_requests(meter.state)
            # Only a first readout shows whether a model needs extra requests.
            if effects.read_again or requests != previous_requests:
                with suppress(BusError):
                    options = self.routes.build_read_options(meter.state)
                    return await self.master.read(readout.route, options)
            return None

        return await self.manager.ingest_readout(
            meter.state.id,
            readout,
            duration=duration,
            pending_effects=pending_effects,
            read_again=read_again,
            before_publish=reschedule,
        )

    def _reschedule(self, meter: Meter, started: float) -> None:
        if self.is_configured(meter):
            self._scheduler.reschedule(meter.state, started, self._now())
            self._wake.set()

    async def _handle_failure(
        self, meter: Meter, error: BusError, started: float
    ) -> Effects:
        """Reschedule `meter`, and track another meter that answered at its address."""
        self._reschedule(meter, started)
        if isinstance(error, UnexpectedMeterError) and self.routes.is_unexpected_meter(
            meter.state, telegram := error.telegram
        ):
            meter.state = register_unexpected_meter(
                meter.state, get_physical_id(telegram.secondary)
            )
            return await self._read_unexpected_meter(meter, telegram)
        return NO_EFFECTS

    async def _read_unexpected_meter(self, meter: Meter, telegram: Telegram) -> Effects:
        """Track the sender of `telegram` as a successor, reading all its telegrams."""
        if (
            effects := track_successor(meter, [telegram], self.manager.clock())
        ) is None:
            return NO_EFFECTS
        settings = meter.state.settings
        has_more = telegram.more_follows and not settings.first_telegram_only
        if effects.read_again or has_more:
            route = Route(telegram.frame.address, self.routes.get_baudrate(settings))
            options = ReadOptions(first_only=not has_more, single_attempt=True)
            with suppress(BusError):
                readout = await self.master.read(route, options)
                effects = effects.merge(
                    track_successor(meter, readout.telegrams, self.manager.clock())
                    or NO_EFFECTS
                )
        return effects

    async def _handle_port_failure(self, meter: Meter, error: PortError) -> None:
        self._port_failures += 1
        self._request_readout(meter)
        if self._port_failures == MAX_FAILURE_COUNT and not self.manager.is_closing:
            await self.manager.report_outage(error)

    async def _handle_port_success(self) -> None:
        self._port_failures = 0
        if self.manager.outage:
            self.request_all_readouts()
            await self.manager.clear_outage()
