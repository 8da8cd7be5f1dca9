"""Following a line through the editions of the GTFS, as `site_id` follows a pole.

A line is renamed if its name leaves the GTFS while its routes go on under another. A fix may also
show a route's id in place of its name, as the archives of a feed do.
"""

from collections import defaultdict
from dataclasses import dataclass
from datetime import date
from itertools import pairwise
from typing import TypeVar

from pipeline.config.scenario import Scope
from pipeline.warehouse import datasets, tables
from pipeline.warehouse.home import Home

AnyScope = TypeVar("AnyScope", bound=Scope)


@dataclass(frozen=True)
class _Edition:
    valid_from: date
    line_of: dict[str, str]  # By route.

    def routes_by_line(self) -> dict[str, set[str]]:
        route_ids = defaultdict(set)
        for route, line in self.line_of.items():
            route_ids[line].add(route)
        return route_ids


class LineNames:
    """Gives each name that a fix showed the name that its line has now."""

    def __init__(self, home: Home) -> None:
        self._editions = _editions(home)
        self._by_editions_begun: dict[int, dict[str, str]] = {}
        # For each edition: today's name of each of its lines.
        self._newest: list[dict[str, str]] = [
            {line: line for line in each.line_of.values()} for each in self._editions[-1:]
        ]
        for later, earlier in pairwise(reversed(self._editions)):
            following = self._newest[0]
            renamed = _next_names(earlier, later)
            self._newest.insert(0, {old: following.get(new, new) for old, new in renamed.items()})

    def on(self, day: date) -> dict[str, str]:
        """Return today's name for each name or id of that day that is not today's name already."""
        begun = sum(each.valid_from <= day for each in self._editions)
        if begun not in self._by_editions_begun:
            self._by_editions_begun[begun] = self._names_after(begun)
        return self._by_editions_begun[begun]

    def _names_after(self, begun: int) -> dict[str, str]:
        # What the day's own edition says counts the most, and a name more than a route's id.
        by_weight = [*range(len(self._editions) - 1, begun - 1, -1), *range(begun)]
        names: dict[str, str] = {}
        for nth in by_weight:
            newest = self._newest[nth]
            names |= {route: newest[line] for route, line in self._editions[nth].line_of.items()}
        for nth in by_weight:
            names |= self._newest[nth]
        return {shown: line for shown, line in names.items() if shown != line}

    def alike(self, shown: dict[date, set[str]]) -> dict[date, dict[str, str]]:
        """Return, for the names that each day showed, one name for each line over all the days.

        That is the line's name in the GTFS if a day showed that, and else the last that one did.
        """
        newest = {day: self.on(day) for day in shown}
        every_name = set[str]().union(*shown.values())
        common = {}
        for day in sorted(shown):
            for name in sorted(shown[day]):
                line = newest[day].get(name, name)
                common[line] = line if line in every_name else name
        return {
            day: {name: common[newest[day].get(name, name)] for name in names}
            for day, names in shown.items()
        }

    def scope_on(self, day: date, scope: AnyScope) -> AnyScope:
        """Return the scope with every other name that its lines may have on a day."""
        if not scope.lines:
            return scope
        names = self.on(day)
        newest = {names.get(line, line) for line in scope.lines}
        others = {shown for shown, line in names.items() if line in newest}
        lines = tuple(sorted({*scope.lines, *newest, *others}))
        return scope.model_copy(update={"lines": lines})


def _editions(home: Home) -> list[_Edition]:
    """Return the editions in which a route's id or name changed."""
    versions = {}
    last_digest = None
    for valid_from, each in datasets.ROUTE_EDITIONS.by_day(home).items():
        if each.record.names_digest != last_digest:
            versions[valid_from] = tables.read(each.verified([each.path("routes")]), "routes")
        last_digest = each.record.names_digest
    if not versions:
        versions[date.min] = tables.read(datasets.ROUTES.verified(home), "routes")
    return [
        _Edition(valid_from, dict(rows.select("route_id", "line").drop_nulls().rows()))
        for valid_from, rows in versions.items()
    ]


def _next_names(earlier: _Edition, later: _Edition) -> dict[str, str]:
    """Return the name that each line of an edition has in the next."""
    before = earlier.routes_by_line()
    after = later.routes_by_line()
    names = {}
    for line, routes in before.items():
        heirs = {later.line_of[route] for route in routes if route in later.line_of}
        # An heir that has lost its own routes shows that the ids were dealt out anew.
        heirs = {heir for heir in heirs if before.get(heir, set()) <= after[heir]}
        names[line] = line if line in after or not heirs else min(heirs)
    return names


def scope_on(home: Home, day: date, scope: AnyScope) -> AnyScope:
    """Do as `LineNames.scope_on`, without reading the routes unless the scope lists lines."""
    return LineNames(home).scope_on(day, scope) if scope.lines else scope
