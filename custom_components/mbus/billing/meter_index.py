"""Look up configured meters by the addresses in a meter list."""

from collections import defaultdict

from ..coordinator import MBusCoordinator
from ..core.settings import MeterSettings, is_id_only
from ..mbuslib import SecondaryAddress
from .installed_meters import InstalledMeter, get_installed_meters
from .meter_list_cells import ListedAddress


def format_address(address: ListedAddress) -> str:
    """Return `address` as a list cell: an ID, all 16 digits, or "address 5"."""
    if isinstance(address, int):
        return f"address {address}"
    return address.id if address == SecondaryAddress(address.id) else str(address)


def get_listed_interval(settings: MeterSettings) -> int | None:
    """Return the interval in force; None for the default of a medium not yet known."""
    address = settings.secondary_address
    is_unidentified = settings.is_radio and address and is_id_only(address)
    return settings.interval if is_unidentified else settings.seconds_between_polls


class MeterIndex:
    """Looks up the meters of all buses by the addresses in one bus's list."""

    def __init__(self, bus: MBusCoordinator) -> None:
        self.meters = get_installed_meters(bus.hass)
        self.bus_meters = {
            key: installed
            for key, installed in self.meters.items()
            if installed.bus is bus
        }
        self._unique_ids_by_address = defaultdict[ListedAddress, list[str]](list)
        for key in self.meters:
            self._index_meter(key)

    def _index_meter(self, unique_id: str) -> None:
        for address in self._get_addresses(self.meters[unique_id]):
            self._unique_ids_by_address[address].append(unique_id)

    def add_planned_meter(self, installed: InstalledMeter) -> str:
        """Index a meter that the list will add to this bus; return its unique ID."""
        key = installed.meter.settings.unique_id
        self.meters[key] = self.bus_meters[key] = installed
        self._index_meter(key)
        return key

    def _get_addresses(self, meter: InstalledMeter) -> list[ListedAddress]:
        """Return the addresses of `meter`, preferred first.

        A primary address is included only for a meter on this bus.
        """
        settings = meter.meter.settings
        primary: list[ListedAddress] = []
        if (
            settings.primary_address is not None
            and settings.unique_id in self.bus_meters
        ):
            primary.append(settings.primary_address)
        if secondary := settings.secondary_address:
            secondary_forms = list(
                dict.fromkeys((SecondaryAddress(secondary.id), secondary))
            )
            return (
                [*secondary_forms, *primary]
                if secondary.has_id
                else [*primary, *secondary_forms]
            )
        return primary

    def find_unique_ids(
        self, address: ListedAddress, *, all_buses: bool = False
    ) -> list[str]:
        """Return the unique IDs at `address`, on this bus unless `all_buses`."""
        unique_ids = self._unique_ids_by_address.get(address, [])
        if not unique_ids and isinstance(address, SecondaryAddress):
            # The list may have wildcards, or be older than a firmware update. A radio
            # meter has wildcards until it is heard.
            unique_ids = [
                key
                for key in self._unique_ids_by_address.get(
                    SecondaryAddress(address.id), []
                )
                if (secondary := self.meters[key].meter.settings.secondary_address)
                and (
                    address.matches(secondary)
                    or secondary.matches(address)
                    or address.is_same_meter(secondary)
                )
            ]
        return [key for key in unique_ids if all_buses or key in self.bus_meters]

    def get_label(self, unique_id: str, *, all_buses: bool = False) -> str:
        """Return the shortest address that matches only `unique_id`, or its name."""
        for address in self._get_addresses(self.meters[unique_id]):
            if self.find_unique_ids(address, all_buses=all_buses) == [unique_id]:
                return format_address(address)
        return self.meters[unique_id].meter.name

    def get_display_id(self, unique_id: str) -> str:
        """Return the eight-character ID of the meter `unique_id`, or its label."""
        secondary = self.meters[unique_id].meter.settings.secondary_address
        return (
            secondary.id
            if secondary and secondary.has_id
            else self.get_label(unique_id)
        )
