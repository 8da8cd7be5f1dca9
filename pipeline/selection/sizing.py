"""The paper's sections 3.2 and 3.3: what a bus must store, and what one contact can unload."""

from dataclasses import dataclass

from pipeline.config.settings import Sizing


@dataclass(frozen=True)
class Needs:
    memory_bytes: int
    contact_s: float
    sensors_per_contact: int | None


def needs(sizing: Sizing, max_delay_s: int, contact_s: float | None = None) -> Needs:
    """Return the memory that a bus needs, and how many sensors one contact can unload."""
    contact_s = sizing.contact_s if contact_s is None else contact_s
    per_sensor = sizing.sensor_bytes_per_s * max_delay_s  # Equation 3.
    sensors = int(sizing.link_bytes_per_s * contact_s / per_sensor) if per_sensor else None
    return Needs(round(per_sensor * sizing.sensors), contact_s, sensors)  # Inequation 5.


def unload_s(sizing: Sizing, max_delay_s: int) -> float:
    """Return the shortest contact that empties a bus's memory."""
    return needs(sizing, max_delay_s).memory_bytes / sizing.link_bytes_per_s
