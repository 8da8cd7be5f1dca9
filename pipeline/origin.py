"""Where a home's data comes from, which must be said wherever it is not real."""

from dataclasses import dataclass
from enum import StrEnum

# A reply with this header is from the simulator.
SIMULATED_HEADER = "x-sinkdrift-simulated"


class Origin(StrEnum):
    REAL = "real"
    SIMULATED = "simulated"
    TIMETABLE = "from the timetable"

    @property
    def is_simulated(self) -> bool:
        """Whether the fixes are made up, as a timetable's are too."""
        return self is not Origin.REAL

    @property
    def label(self) -> str | None:
        """The words above a command's output, and before an alert."""
        labels = {
            Origin.SIMULATED: "simulated data",
            Origin.TIMETABLE: "simulated from the timetable",
        }
        return labels.get(self)

    @property
    def banner(self) -> str | None:
        """The sentence at the top of a page."""
        banners = {
            Origin.SIMULATED: "Simulated data: this city and its buses are made up.",
            Origin.TIMETABLE: (
                "From the timetable: these buses are simulated, so this is a first estimate."
            ),
        }
        return banners.get(self)

    @property
    def caveat(self) -> str | None:
        """What an answer adds about how far it can be trusted. The manual has the figures."""
        if self is not Origin.TIMETABLE:
            return None
        return (
            "This is a first estimate, from the timetable. In the two cases that were measured, "
            "such plans for 99% lost two to three points on the road."
        )

    def titled(self, title: str) -> str:
        """Return a title with the origin after it, unless that is real."""
        return f"{title} ({self})" if self.is_simulated else title

    def before(self, message: str) -> str:
        """Return a message with the origin before it, unless that is real."""
        return f"({self.label}) {message}" if self.label else message

    def as_keys(self) -> dict[str, bool | str]:
        """Return the origin as keys of a JSON object, or as columns of an export."""
        if self is Origin.TIMETABLE:
            return {"simulated": True, "origin": self.value}
        return {"simulated": self.is_simulated}


@dataclass(frozen=True, kw_only=True)
class Labelled:
    """A result that says where its data comes from."""

    origin: Origin

    @property
    def simulated(self) -> bool:
        return self.origin.is_simulated
