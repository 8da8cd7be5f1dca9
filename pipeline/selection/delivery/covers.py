"""The cover that fits a layout's radio."""

import numpy as np

from pipeline.selection.delivery.chance_cover import ChanceCover
from pipeline.selection.delivery.cover import Cover, Tracking
from pipeline.selection.delivery.layout import Layout
from pipeline.selection.delivery.sure_cover import SureCover


def cover_of(
    layout: Layout, tracking: Tracking = "swaps", held_out: np.ndarray | None = None
) -> Cover:
    """Return a cover without any sink."""
    kind = SureCover if layout.is_sure else ChanceCover
    return kind(layout, tracking, held_out)
