"""Chooses the address and baud rate of a readout, with fallback routes."""

from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from datetime import date

from ...core.meter_state import MeterState
from ...core.sensor_layout import MAX_HISTORY_TELEGRAMS
from ...core.settings import Addressing, MeterSettings, ResetMode, format_identity
from ...mbuslib import (
    DEFAULT_BAUD_RATE,
    BusError,
    CollisionError,
    Command,
    CompactFormats,
    CorruptResponseError,
    DiscoveredMeter,
    Master,
    MeterError,
    MeterModel,
    NoResponseError,
    ReadOptions,
    RestoreCommand,
    Route,
    SecondaryAddress,
    Selection,
    Telegram,
    UnexpectedMeterError,
    WiredReadout,
    identify_meter,
)

# For a meter that has not been read yet.
_STANDARD_MODEL = MeterModel(manufacturer=None, name=None, medium="other")

_SUBCODES = {ResetMode.NO_SUBCODE: None, ResetMode.SUBCODE_0: 0}
# A second route that works this often in a row is tried first.
_FALLBACK_ROUTE_THRESHOLD = 2


def _get_error_priority(error: MeterError) -> int:
    """Return the rank of `error`. Of several, the most informative is reported."""
    # Corruption that persists with secondary addressing is not a collision.
    order = (
        NoResponseError,
        CollisionError,
        CorruptResponseError,
        UnexpectedMeterError,
    )
    return order.index(type(error))


class RouteResolver:
    """Chooses routes. Any is safe to try, since each reply's sender is checked."""

    def __init__(
        self,
        master: Master,
        today: Callable[[], date],
        compact_formats: CompactFormats | None,
    ) -> None:
        self._compact_formats = compact_formats
        self._master, self._today = master, today
        self.fallback_routes: dict[str, tuple[Route, int]] = {}
        """The second route on which a meter answered, and how often in a row."""
        self.addresses: Counter[int | None] = Counter()
        """How many configured meters each primary address has."""
        self._identity_counts: Counter[str] = Counter()
        self._baudrate_counts: Counter[int | None] = Counter()

    def track_settings(
        self, old: MeterSettings | None, new: MeterSettings | None
    ) -> None:
        """Count the addresses of `new` instead of `old`; None is no meter."""
        for settings, delta in ((old, -1), (new, 1)):
            if settings is not None:
                self.addresses[settings.primary_address] += delta
                self._baudrate_counts[settings.baudrate] += delta
                if settings.secondary_address:
                    self._identity_counts[
                        format_identity(settings.secondary_address)
                    ] += delta

    def clear_fallback_route(self, meter_id: str) -> None:
        """Make `meter_id` use its default route first again."""
        self.fallback_routes.pop(meter_id, None)

    def is_unexpected_meter(self, meter: MeterState, telegram: Telegram) -> bool:
        """Return whether an unknown meter sent `telegram` at the address of `meter`."""
        sender = telegram.secondary
        return (
            sender is not None
            and telegram.frame.address == meter.settings.primary_address
            # A configured meter that has moved here replaces nothing.
            and not (sender.has_id and self._identity_counts[format_identity(sender)])
        )

    @property
    def baudrates(self) -> list[int]:
        """The bus's rate, any other that a meter uses, and that of new meters."""
        rates = [self._master.baudrate]
        if self._master.line.link.can_switch_baudrate:
            rates += [*filter(None, +self._baudrate_counts), DEFAULT_BAUD_RATE]
        return list(dict.fromkeys(rates))

    async def identify(self, address: int | SecondaryAddress) -> DiscoveredMeter:
        """Return the meter at `address`, trying each of `baudrates`."""
        *rates, last_rate = self.baudrates
        async with self._master.lock.acquire(urgent=True):
            for rate in rates:
                with suppress(NoResponseError):
                    return await identify_meter(self._master, address, rate)
            return await identify_meter(self._master, address, last_rate)

    def get_baudrate(self, settings: MeterSettings) -> int:
        """Return the baud rate at which a meter with `settings` is read."""
        if self._master.line.link.can_switch_baudrate and settings.baudrate:
            return settings.baudrate
        return self._master.baudrate

    def build_read_options(
        self, meter: MeterState, *, quick: bool = False
    ) -> ReadOptions:
        """Return the options to read `meter`; with `quick`, for a single attempt."""
        settings, model = meter.settings, meter.allowed_model
        address = settings.secondary_address
        is_unique = (
            address is not None
            and address.has_id
            and not settings.has_duplicate_id
            and self._identity_counts[format_identity(address)] <= 1
        )
        reset = None
        if settings.application_reset is not ResetMode.NONE:
            subcode = _SUBCODES[settings.application_reset]
            reset = (model or _STANDARD_MODEL).build_application_reset(subcode)
            if model is None:
                reset = reset.clear_fcb()
        return ReadOptions(
            compact_formats=self._compact_formats,
            expected=address,
            is_unique=is_unique,
            primary=None if is_unique else settings.primary_address,
            reply_address=settings.reply_address,
            snd_nke_address=settings.primary_address,
            first_only=settings.first_telegram_only,
            single_telegram=model is not None and model.single_telegram,
            extra_requests=model.extra_requests if model else (),
            pages=tuple(self.build_command(meter, p) for p in model.pages)
            if model
            else (),
            restore_command=self.build_restore_command(meter, meter.restore_command)
            if meter.restore_command
            else None,
            encryption_key=settings.encryption_key,
            reset=reset,
            single_attempt=quick,
            try_all_select_variants=not quick,
        )

    def build_command(self, meter: MeterState, selection: Selection) -> Command:
        """Return the command for `selection` on `meter`, with today's date."""
        model = meter.catalog.model or _STANDARD_MODEL
        return model.build_selection(selection, self._today())

    def build_restore_command(
        self, meter: MeterState, selection: Selection
    ) -> RestoreCommand:
        """Return `selection` as a restore command for `meter`, with today's date."""
        model = meter.catalog.model or _STANDARD_MODEL
        return model.build_restore_command(selection, self._today())

    def _build_routes(self, meter: MeterState, options: ReadOptions) -> list[Route]:
        settings, pending_write = meter.settings, meter.pending_write
        primary, secondary = settings.primary_address, settings.secondary_address
        addresses: list[int | SecondaryAddress] = [] if primary is None else [primary]
        if secondary is not None and (settings.selectable or primary is None):
            if self._should_prefer_primary(settings):
                addresses.append(secondary)
            elif self.addresses[primary] > 1:
                addresses = [secondary]
            else:
                addresses.insert(0, secondary)
        # A scan can miss a selection.
        if secondary and options.is_unique and not options.single_attempt:
            addresses.append(secondary)
        rates = [self.get_baudrate(settings)]
        if pending_write is not None:
            # Without an ID, a meter that has since taken the old address would pass.
            pending_addresses = (
                pending_write.addresses
                if options.is_unique
                else pending_write.addresses[-1:]
            )
            addresses += [
                other for other in pending_addresses if not self.addresses[other]
            ]
            rates += pending_write.baudrates
        routes = [Route(address, rate) for rate in rates for address in addresses]
        fallback_route, success_count = self.fallback_routes.get(meter.id, (None, 0))
        # A reset precedes the reply that identifies the meter, so it has no fallback.
        if (
            fallback_route in routes
            and success_count >= _FALLBACK_ROUTE_THRESHOLD
            and options.reset is None
        ):
            routes.insert(0, fallback_route)
        return list(dict.fromkeys(routes))

    async def is_at_old_address(
        self, meter: MeterState, new_settings: MeterSettings
    ) -> bool:
        """Return whether `meter` answers on its old route, not by `new_settings`."""
        old = Route(
            meter.settings.primary_address or 0, self.get_baudrate(meter.settings)
        )
        address = (
            old.address
            if new_settings.primary_address is None
            else new_settings.primary_address
        )
        new = Route(address, self.get_baudrate(new_settings))
        if old == new:
            return False
        options = replace(
            self.build_read_options(meter).as_identity_check(),
            primary=None,
            single_attempt=True,
        )
        async with self._master.lock.acquire(urgent=True):
            for route in (new, old):
                with suppress(BusError):
                    await self._master.read(route, options)
                    return route is old
        return False

    def get_write_route(self, meter: MeterState, readout: WiredReadout) -> Route:
        """Return the route for a write to `meter`, by default that of `readout`.

        Secondary addressing is used wherever it works, since a silent meter may share
        any primary address.
        """
        settings = meter.settings
        is_secondary = settings.addressing is Addressing.SECONDARY
        is_exact = is_secondary or self.build_read_options(meter).is_unique
        if settings.secondary_address and settings.selectable and is_exact:
            return replace(readout.route, address=settings.secondary_address)
        return readout.route

    def _should_prefer_primary(self, settings: MeterSettings) -> bool:
        if settings.addressing is not Addressing.AUTO:
            return settings.addressing is Addressing.PRIMARY
        # The next new meter will arrive at address 0 as well.
        return (
            settings.has_own_address
            # A reset is sent before a reply identifies the meter at the address.
            and settings.application_reset is ResetMode.NONE
            and bool(settings.primary_address)
            and self.addresses[settings.primary_address] == 1
        )

    async def read(
        self, meter: MeterState, *, quick: bool = False, with_history: bool = False
    ) -> WiredReadout:
        """Read `meter` on each route in turn, and return the first readout.

        Only the first route gets retries.
        """
        options = self.build_read_options(meter, quick=quick)
        if with_history:
            options = replace(
                options, first_only=False, max_telegrams=MAX_HISTORY_TELEGRAMS
            )
        errors: list[MeterError] = []
        for route in self._build_routes(meter, options):
            try:
                readout = await self._master.read(route, options)
            except MeterError as error:
                errors.append(error)
                # Another meter may answer on a fallback route, so no reset is sent.
                options = replace(options, single_attempt=True, reset=None)
                continue
            fallback_route, success_count = self.fallback_routes.get(
                meter.id, (None, 0)
            )
            if errors:
                self.fallback_routes[meter.id] = (
                    route,
                    success_count + 1 if route == fallback_route else 1,
                )
            elif route != fallback_route:
                self.clear_fallback_route(meter.id)
            return readout
        self.clear_fallback_route(meter.id)
        raise max(errors, key=_get_error_priority)

    def correct_settings(
        self, meter: MeterState, readout: WiredReadout
    ) -> MeterSettings:
        """Return the settings of `meter` with the addresses and rate of `readout`."""
        settings, route, first = meter.settings, readout.route, readout.telegrams[0]
        address = (
            route.address if isinstance(route.address, int) else first.primary_address
        )
        known = (None, settings.primary_address, settings.reply_address)
        if address not in known and not settings.is_secondary_only:
            has_own_address = settings.has_own_address or isinstance(route.address, int)
            settings = replace(
                settings, primary_address=address, has_own_address=has_own_address
            )
        if not isinstance(route.address, int) and not settings.selectable:
            settings = replace(settings, selectable=True)
        if route.baudrate != self.get_baudrate(settings):
            rate = None if route.baudrate == self._master.baudrate else route.baudrate
            settings = replace(settings, baudrate=rate)
        if first.secondary not in (None, settings.secondary_address):
            selectable = settings.selectable or (
                settings.secondary_address is None and first.has_long_header
            )
            settings = replace(
                settings, secondary_address=first.secondary, selectable=selectable
            )
        return settings
