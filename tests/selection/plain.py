"""The model written out slowly and plainly, on paths of {second: stops in range}."""

from itertools import combinations, pairwise

from hypothesis import strategies as st

from pipeline.selection.traces import from_paths

STOPS = 7
ENDS = st.sampled_from(["pinned", "flush", "open"])
# Few stops and many instants give revisits; lists give simultaneous contacts.
PATHS = st.lists(
    st.dictionaries(
        st.integers(0, 40),
        st.lists(st.integers(0, STOPS - 1), min_size=1, max_size=3, unique=True),
        min_size=2,
        max_size=9,
    ),
    min_size=1,
    max_size=3,
)


def as_traces(paths):
    return from_paths(STOPS, paths)


def intervals(paths, sinks):
    between_sinks = set()
    for n, path in enumerate(paths):
        times = [t for t in sorted(path) if t in (min(path), max(path)) or sinks & set(path[t])]
        between_sinks |= {(n, a, b) for a, b in pairwise(times)}
    return between_sinks


def longest(spans):
    return max((b - a for _, a, b in spans), default=0)


def delay(paths, sinks):
    return longest(intervals(paths, set(sinks)))


def ends_hold(paths, sinks, ends):
    if ends == "pinned":
        return all({p[min(p)][0], p[max(p)][0]} <= set(sinks) for p in paths)
    return ends == "open" or all(set(sinks) & set(p[max(p)]) for p in paths)


def greedy_order(paths, ends):
    sinks = {stop for path in paths for stops in path.values() for stop in stops}
    order = []
    while options := [
        (longest(intervals(paths, sinks - {stop}) - intervals(paths, sinks)), stop)
        for stop in sinks
        if ends_hold(paths, sinks - {stop}, ends)
    ]:
        sinks.remove(min(options)[1])
        order.append((min(options)[1], delay(paths, sinks)))
    return order


def every_valid_set(paths, ends):
    subsets = (set(c) for size in range(STOPS + 1) for c in combinations(range(STOPS), size))
    return [sinks for sinks in subsets if ends_hold(paths, sinks, ends)]


def members(mask):
    return set(mask.nonzero()[0].tolist())
