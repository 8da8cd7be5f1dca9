"""Maps that need no network: stops and sinks over a picture of where the buses drove."""

import base64
import math
import struct
import zlib
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import polars as pl

from pipeline.geography import METRES_PER_DEGREE
from pipeline.reports import charts
from pipeline.reports.charts import Figure
from pipeline.warehouse import datasets
from pipeline.warehouse.engine import Engine
from pipeline.warehouse.home import Home

PICTURE_PIXELS = 1100
SMALLEST_CELL_M = 25
# A small fleet needs several days to trace out its streets.
ENOUGH_FIXES = 500_000
MOST_DAYS = 7
MARGIN = 0.04
MAX_TILES = 48
ROAD_COLOUR = bytes([96, 116, 134])
Layer = dict[str, Any]


def places(name: str, rows: pl.DataFrame, notes: list[str] | None = None, **marker: Any) -> Layer:
    """Return a layer of marks. If the rows have a column `number`, each mark shows its own."""
    labels = [
        "<br>".join(charts.text(part) for part in parts if part)
        for parts in zip(rows["name"], rows["stop_id"], notes or [""] * rows.height, strict=True)
    ]
    numbers = {}
    if "number" in rows:
        numbers = {"text": rows["number"].to_list(), "customdata": rows["stop_id"].to_list()}
    return numbers | {
        "name": f"{name} ({rows.height:,})",
        "mode": "markers",
        "x": rows["lon"].round(5).to_list(),
        "y": rows["lat"].round(5).to_list(),
        "hovertext": labels,
        "hoverinfo": "text",
        "marker": marker,
    }


def sinks(name: str, rows: pl.DataFrame, notes: list[str] | None = None, **marker: Any) -> Layer:
    """Return a layer that marks these sinks."""
    usual = {
        "color": charts.BLUE,
        "size": 9 if rows.height < 300 else 6,
        "line": {"color": "white", "width": 1},
    }
    return places(name, rows, notes, **usual | marker)


def numbered(rows: pl.DataFrame) -> pl.DataFrame:
    """Return the rows with the numbers that their marks and their list share."""
    return rows.with_row_index("number", 1)


def searchable(*listed: pl.DataFrame) -> list[tuple[Any, ...]]:
    """Return the stops that a page's search finds, each once."""
    columns = "stop_id", "name", pl.col("lat", "lon").round(5)
    rows = pl.concat((each.select(*columns) for each in listed), how="vertical_relaxed")
    return rows.unique(maintain_order=True).rows()


def stops(rows: pl.DataFrame) -> Layer:
    """Return a layer that shows all these stops as small dots."""
    return places("stops", rows, color="#55636f", size=2, opacity=0.5)


def late(name: str, rows: pl.DataFrame, notes: list[str]) -> Layer:
    """Return a layer that marks where data is late, with larger marks for more data."""
    late_s = rows["late_s"].to_numpy()
    sizes = 8 + 22 * np.sqrt(late_s / late_s.max(initial=1))
    return places(
        name,
        rows,
        notes,
        color=charts.RED,
        opacity=0.45,
        size=sizes.round().tolist(),
        line={"width": 0},
    )


@dataclass(frozen=True)
class Box:
    west: float
    east: float
    south: float
    north: float

    @classmethod
    def around(cls, rows: pl.DataFrame) -> "Box":
        """Return a box that holds all these places, with a margin."""
        lon = rows["lon"].to_numpy()
        lat = rows["lat"].to_numpy()
        margin = max(MARGIN * max(np.ptp(lon), np.ptp(lat)), 0.005)
        return cls(
            *map(
                float,
                (lon.min() - margin, lon.max() + margin, lat.min() - margin, lat.max() + margin),
            )
        )

    @property
    def squeeze(self) -> float:
        return math.cos(math.radians((self.south + self.north) / 2))

    @property
    def size_m(self) -> tuple[float, float]:
        return (self.east - self.west) * self.squeeze * METRES_PER_DEGREE, (
            self.north - self.south
        ) * METRES_PER_DEGREE

    def image(self, source: str, **more: Any) -> dict[str, Any]:
        """Return an image as Plotly takes it, stretched over this box."""
        place = {
            "x": self.west,
            "y": self.north,
            "sizex": self.east - self.west,
            "sizey": self.north - self.south,
        }
        return (
            {"source": source, "xref": "x", "yref": "y", "sizing": "stretch", "layer": "below"}
            | place
            | more
        )


class Background:
    """What lies under a map: tiles if they are set, where the buses drove, and a scale."""

    def __init__(self, home: Home, span: list[date], around: pl.DataFrame) -> None:
        self._box = Box.around(around)
        settings = home.settings
        tiles = _tiles(settings.map_tiles, self._box) if settings.map_tiles else []
        self._images = [*tiles, *_driven(home, span, self._box)]
        self._credit = settings.map_credit if tiles else None

    def map(self, *layers: Layer) -> Figure | None:
        """Return a map of these layers over the places where the buses drove."""
        box = self._box
        rough_km = max(box.size_m) / 6000
        km = max(n * 10.0**p for p in range(-2, 4) for n in (1, 2, 5) if n * 10.0**p <= rough_km)
        left = box.west + 0.01 * (box.east - box.west)
        y = box.south + 0.015 * (box.north - box.south)
        right = left + 1000 * km / METRES_PER_DEGREE / box.squeeze
        label = {"showarrow": False, "yanchor": "bottom"}
        notes = [label | {"x": (left + right) / 2, "y": y, "text": f"{km:g} km"}]
        if self._credit:
            notes.append(
                label
                | {
                    "xref": "paper",
                    "yref": "paper",
                    "x": 1,
                    "y": 0,
                    "text": charts.text(self._credit),
                }
            )
        return charts.figure(
            list(layers),
            {"visible": False, "range": [box.west, box.east]},
            {
                "visible": False,
                "range": [box.south, box.north],
                "scaleanchor": "x",
                "scaleratio": 1 / box.squeeze,
            },
            dragmode="pan",
            showlegend=True,
            images=self._images,
            shapes=[
                {"type": "line", "x0": left, "x1": right, "y0": y, "y1": y, "line": {"width": 3}}
            ],
            annotations=notes,
        )


def _driven(home: Home, span: list[date], box: Box) -> list[dict[str, Any]]:
    paths = []
    count = 0
    for day in span[::-1][:MOST_DAYS]:
        if (
            count < ENOUGH_FIXES
            and (own := datasets.FIXES.current(home, day))
            and not own.damaged()
        ):
            paths.append(own.path("fixes"))
            count += own.record.fixes
    if not paths:
        return []
    # Few fixes need larger cells to join up into streets.
    pixels = min(PICTURE_PIXELS, max(300, math.isqrt(count)))
    cell_m = max(max(box.size_m) / pixels, SMALLEST_CELL_M)
    width, height = (math.ceil(metres / cell_m) for metres in box.size_m)
    with Engine(home.settings) as db:
        cells = db.attach(fixes=paths).rows("driven_cells", width=width, height=height, **vars(box))
    shades = np.zeros((height + 1, width + 1), np.uint8)
    counts = cells["fixes"].to_numpy()
    busy = np.log2(counts / np.median(counts)) if len(counts) else counts
    shades[cells["y"].to_numpy(), cells["x"].to_numpy()] = np.clip(2 + busy // 2, 1, 4)
    return [
        box.image(
            f"data:image/png;base64,{base64.b64encode(_png(shades[:height, :width])).decode()}"
        )
    ]


def _png(shades: np.ndarray) -> bytes:
    """Return a picture in one colour, whose shades 0 to 4 are ever less transparent."""

    def chunk(kind: bytes, content: bytes) -> bytes:
        return (
            struct.pack(">I", len(content))
            + kind
            + content
            + struct.pack(">I", zlib.crc32(kind + content))
        )

    parts = {
        b"IHDR": struct.pack(">IIBBBBB", *shades.shape[::-1], 8, 3, 0, 0, 0),
        b"PLTE": ROAD_COLOUR * 5,
        b"tRNS": bytes([0, 70, 120, 165, 210]),
        b"IDAT": zlib.compress(np.pad(shades, [(0, 0), (1, 0)]).tobytes()),
        b"IEND": b"",
    }
    return b"\x89PNG\r\n\x1a\n" + b"".join(chunk(*part) for part in parts.items())


def _tiles(template: str, box: Box) -> list[dict[str, Any]]:
    """Return the web map's tiles that cover the box, at the closest zoom that needs few enough."""
    for zoom in range(17, -1, -1):
        across = 2**zoom
        x0, x1 = (int((lon + 180) / 360 * across) for lon in (box.west, box.east))
        y0, y1 = (
            int((1 - math.asinh(math.tan(math.radians(lat))) / math.pi) / 2 * across)
            for lat in (box.north, box.south)
        )
        if (x1 - x0 + 1) * (y1 - y0 + 1) <= MAX_TILES:
            break

    def tile(x: int, y: int) -> dict[str, Any]:
        south, north = (
            math.degrees(math.atan(math.sinh(math.pi * (1 - 2 * row / across))))
            for row in (y + 1, y)
        )
        address = template.replace("{z}", str(zoom)).replace("{x}", str(x)).replace("{y}", str(y))
        return Box(x / across * 360 - 180, (x + 1) / across * 360 - 180, south, north).image(
            address, opacity=0.7
        )

    return [tile(x, y) for x in range(x0, x1 + 1) for y in range(y0, y1 + 1)]
