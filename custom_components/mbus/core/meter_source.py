"""The interface between a source of readouts and the rest of the integration."""

from contextlib import suppress

from ..mbuslib import BusError, Readout
from .listeners import Listeners
from .manager import MeterManager
from .meter import Meter
from .settings import MeterSettings


class MeterSource:
    """Feeds `manager` by `ingest_readout` and `report_failure`, holding its lock.

    The defaults suit a source that only receives. One that can request readouts
    overrides them.
    """

    can_request_readout = False

    def __init__(self, manager: MeterManager) -> None:
        self.manager = manager
        self.is_connected: bool | None = None
        """None until the first attempt to connect has ended."""
        self.connection_listeners = Listeners[()]()

    def set_connected(self, *, is_connected: bool) -> None:
        """Update `is_connected`, and notify the listeners if it has changed."""
        if is_connected != self.is_connected:
            self.is_connected = is_connected
            self.connection_listeners.notify()

    @property
    def disconnection_cause(self) -> str:
        """The key of the status text for when `is_connected` is False."""
        return "disconnected"

    def start(self) -> None:
        """Begin to deliver readouts. This must not wait for a connection."""

    async def aclose(self) -> None:
        """Stop delivering readouts, and fail every pending request."""

    def is_reload_required(self) -> bool:
        """Return whether the config entry has settings that this source lacks."""
        return False

    def start_meter(self, meter: Meter) -> None:
        """Begin to deliver readouts of `meter`, whose totals have been recovered."""

    async def ingest_discovery(self, meter: Meter) -> bool:
        """Ingest the readouts from the discovery of `meter`; return False if none."""
        return False

    def handle_settings_change(self, meter: Meter, previous: MeterSettings) -> None:
        """React to the user's change of the settings of `meter` from `previous`."""

    def request_all_readouts(self) -> None:
        """Have all meters read as soon as possible."""

    async def read_now(
        self, meter: Meter, *, with_history: bool = False
    ) -> Readout | None:
        """Read `meter` and return the readout, or None if none can be requested.

        With `with_history`, also read the stored values that a poll omits.
        """
        return None

    async def try_read(self, meter: Meter, *, with_history: bool = False) -> None:
        """Call `read_now` and ignore its failure, which the meter's status shows."""
        if meter.state.id in self.manager.meters:
            with suppress(BusError):
                await self.read_now(meter, with_history=with_history)
