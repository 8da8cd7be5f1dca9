"""How a file was read, so that the user can see a misreading."""

from dataclasses import dataclass, field
from datetime import datetime

from pipeline.formats.tables import Table
from pipeline.sources.columns.roles import ColumnsByRole
from pipeline.sources.columns.times import ORDER_WORDS


@dataclass(frozen=True)
class Reading:
    format: str
    columns: dict[str, str] = field(default_factory=dict)  # By role.
    timezone: str | None = None  # Of local times; None if every time has its offset.
    date_order: str | None = None  # None if no date needed one.
    first: datetime | None = None
    last: datetime | None = None
    positions_in: str | None = None  # A projection or a unit, if they were not in degrees.

    @classmethod
    def of(cls, table: Table, by_role: ColumnsByRole, known_as: str | None = None) -> "Reading":
        """Return how a table was read, given the columns that play each role."""
        used = {
            role: names[0]
            for role, names in by_role.items()
            if role != "point" or not {"lat", "lon"} <= by_role.keys()
        }
        columns = {role: table.written(name) for role, name in used.items()}
        return cls(f"{table.format} ({known_as})" if known_as else table.format, columns)

    def in_words(self) -> list[str]:
        """Return sentences on the format, the columns and the times."""
        listed = ", ".join(f"{role}={name}" for role, name in self.columns.items())
        said = [f"Read as {self.format}{f', with the columns {listed}' if listed else ''}."]
        if self.positions_in:
            said.append(f"Positions are in {self.positions_in}.")
        if self.first and self.last:
            zone = (
                f"are local to {self.timezone}"
                if self.timezone
                else "carry their own offset from UTC"
            )
            order = (
                f"dates are {ORDER_WORDS[self.date_order]}"
                if self.date_order
                else "the date order is not in doubt"
            )
            first, last = (f"{each:%Y-%m-%d %H:%M:%S}" for each in (self.first, self.last))
            said.append(
                f"Times {zone}, and {order}. They run from {first} to {last} in "
                f"{self.first.tzinfo}."
            )
        return said
