"""The meters that one receiver has heard. They are kept in memory only."""

from collections import OrderedDict
from typing import NamedTuple

from ...core.settings import is_id_only
from ...mbuslib import RadioHeader, ReceivedFrame, SecondaryAddress

MAX_HEARD_METERS = 2000
_LIFETIME_SECONDS = 86400

type _Identity = tuple[str, int, int]


class HeardMeter(NamedTuple):
    """A meter's last frame, which was received at the Unix time `last_heard`."""

    header: RadioHeader
    frame: ReceivedFrame
    last_heard: float

    def __repr__(self) -> str:
        """Return no data, since a neighbour's must not reach a log."""
        return "<HeardMeter>"

    @property
    def address(self) -> SecondaryAddress:
        """The meter's own address."""
        return self.header.address

    @property
    def ids(self) -> set[str]:
        """The meter's ID, and that of its radio module."""
        return {self.header.address.id, self.header.link_address.id}

    @property
    def rssi(self) -> int | None:
        """The signal strength in dBm, if the receiver reports it."""
        return self.frame.rssi

    @property
    def is_encrypted(self) -> bool:
        """Whether the frame needs a key."""
        return self.header.is_encrypted

    def is_selected_by(self, address: SecondaryAddress) -> bool:
        """Return whether `address` names this meter.

        A bare ID may also be that of the meter's radio module.
        """
        if is_id_only(address):
            return address.id in self.ids
        return address.is_same_meter(self.address)


class HeardMeters:
    """The last `MAX_HEARD_METERS` meters that were heard, for a day."""

    def __init__(self) -> None:
        self._meters = OrderedDict[_Identity, HeardMeter]()
        self._identities_by_id: dict[str, set[_Identity]] = {}

    def add(self, heard: HeardMeter) -> None:
        """Store `heard` in place of the same meter's earlier frame."""
        address = heard.address
        identity = address.id, address.manufacturer, address.medium
        if identity in self._meters:
            self._remove(identity)
        elif len(self._meters) == MAX_HEARD_METERS:
            self._remove(next(iter(self._meters)))
        self._meters[identity] = heard
        for meter_id in heard.ids:
            self._identities_by_id.setdefault(meter_id, set()).add(identity)

    def _remove(self, identity: _Identity) -> None:
        for meter_id in self._meters.pop(identity).ids:
            self._identities_by_id[meter_id].remove(identity)
            if not self._identities_by_id[meter_id]:
                del self._identities_by_id[meter_id]

    def remove_expired(self, now: float) -> None:
        """Discard the meters that were last heard a day before `now`."""
        while self._meters and (
            now - next(iter(self._meters.values())).last_heard > _LIFETIME_SECONDS
        ):
            self._remove(next(iter(self._meters)))

    def find_by_id(self, meter_id: str) -> list[HeardMeter]:
        """Return the meters whose own or link address has `meter_id`."""
        return [self._meters[key] for key in self._identities_by_id.get(meter_id, ())]

    def get_all(self) -> list[HeardMeter]:
        """Return the meters, the most recently heard first."""
        return list(reversed(self._meters.values()))
