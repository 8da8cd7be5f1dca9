"""Which faults of devices are still open, and what to tell the user about each."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date

from pipeline import text, words
from pipeline.warehouse.records import DeviceFault, Diagnosis, FaultKind


@dataclass(frozen=True)
class FaultyDays:
    """A device's fault, from the first day on which it was seen to the last."""

    fault: DeviceFault
    since: date
    last_seen: date
    is_open: bool = True  # Until a later day shows that the device fits the maps.

    @property
    def device(self) -> str:
        return "sensor" if self.fault.kind is FaultKind.SENSOR_MOVED else "gateway"

    def in_words(self) -> str:
        """Say what seems to be wrong, and the remedy."""
        fault = self.fault
        own = text.printable(fault.id)
        elsewhere = text.printable(fault.elsewhere or "")
        away = words.distance(fault.away_m or 0)
        if fault.kind is FaultKind.GATEWAY_LATE:
            return (
                f"The gateway at the stop {own} seems to forward its uploads late, since "
                f"{self.since}: they arrive in bunches, while their buses are about {away} away. "
                "Check its connection. If the log also has the time at which the gateway heard "
                "each upload, import that with --columns time=NAME."
            )
        if fault.kind is FaultKind.GATEWAY_MISPLACED:
            return (
                f"The gateway that is mapped to the stop {own} seems to be on another pole, since "
                f"{self.since}: its uploads come from {away} away, around the stop {elsewhere}. "
                "Correct it with `import uploads --gateways`. If it was moved, give the new row "
                f"the valid_from {self.since}."
            )
        where = f"on bus {elsewhere}" if elsewhere else "on another bus"
        return (
            f"The sensor that is mapped to bus {own} seems to be {where}, since {self.since}: "
            f"several gateways hear it while bus {own} is somewhere else. Bus {own} is not "
            "measured meanwhile. Correct it with `import uploads --sensors`. If it was moved, give "
            f"the new row the valid_from {self.since}."
        )


def over_days(diagnoses: Mapping[date, Diagnosis]) -> list[FaultyDays]:
    """Return the latest fault of each device that had one on any of these days."""
    latest: dict[tuple[str, str], FaultyDays] = {}  # By the kind of device, and its id.
    for day, diagnosis in sorted(diagnoses.items()):
        fitting = {"sensor": diagnosis.fitting_buses, "gateway": diagnosis.fitting_stops}
        for (device, own), known in latest.items():
            if known.is_open and own in fitting[device]:
                latest[device, own] = replace(known, is_open=False)
        for fault in diagnosis.faults:
            seen = FaultyDays(fault, day, day)
            before = latest.get((seen.device, fault.id))
            if before and before.is_open:
                seen = FaultyDays(_clearer(before.fault, fault), before.since, day)
            latest[seen.device, fault.id] = seen
    return list(latest.values())


def _clearer(earlier: DeviceFault, later: DeviceFault) -> DeviceFault:
    """Return the later of two findings, unless the earlier one says more.

    On a quiet day, a late gateway's few buses may happen to be in one place.
    """
    has_lost_sight = earlier.elsewhere and later.kind is earlier.kind and not later.elsewhere
    return earlier if has_lost_sight or earlier.kind is FaultKind.GATEWAY_LATE else later
