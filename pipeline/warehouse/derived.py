"""The one mechanism that keeps derived data up to date. `derivations` has the declarations.

A derived dataset declares its inputs: partitions of other datasets, and settings. Its fingerprint
names the version of each input, and is taken from a snapshot before the partition is built. The
builder gets that same snapshot, limited to what was declared. A partition is out of date when the
fingerprint in its manifest is no longer the one that it would get now.

Nothing here opens a table, so `status` can ask without the heavy libraries.
"""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from operator import attrgetter
from pathlib import Path
from typing import Any, cast

from pydantic import BaseModel

from pipeline import progress, threads
from pipeline.config.settings import Settings
from pipeline.errors import DamagedError
from pipeline.warehouse import files
from pipeline.warehouse.dataset import Dataset, Key
from pipeline.warehouse.home import Home, once_per_snapshot
from pipeline.warehouse.partitions import Fingerprint
from pipeline.warehouse.records import Stored

# Beside the names of changed inputs, these are the reasons for which a partition is out of date.
MISSING = "missing"
DAMAGED = "damaged files"
EARLIER_RELEASE = "an earlier release"  # It is made again, but is not known to be wrong.
# Every builder may read these. They are fixed for a home, or they change no result.
ALWAYS_READABLE = ("timezone", "source", "limits")
LONGEST_DIGEST = 100

# It fills a draft's folder for a key, from a limited home, and returns the partition's record.
Builder = Callable[[Home, Any, Path], object]


class UndeclaredError(Exception):
    """A builder has read something that is not among its inputs. That is a defect."""


@dataclass(frozen=True, eq=False)
class Input:
    """Some datasets and settings that a builder may read, and the part of them that counts."""

    datasets: tuple[Dataset[Any], ...] = ()
    settings: tuple[str, ...] = ()  # Dotted names of settings, sections or their properties.
    keys: Callable[[Home, Any], Sequence[Any]] | None = None  # The partitions; by default all.
    part: Callable[[Home, Any], Any] | None = None  # Its digest; by default one of all of it.

    def digest(self, home: Home, key: Any) -> Any:
        """Return a digest of this input as it is now, for the partition with this key."""
        try:
            if self.part:
                return self.part(home, key)
            if self.keys:
                return _digest_of_versions(home, self.datasets[0], self.keys(home, key))
            return _digest_of_all(home, self)
        except DamagedError:
            return DAMAGED


def same_day(dataset: Dataset[Any]) -> Input:
    """Return an input that is a dataset's partition for the day being built."""
    return Input((dataset,), keys=lambda home, day: [day])


def every(dataset: Dataset[Any]) -> Input:
    """Return an input that is all the partitions of a dataset."""
    return Input((dataset,))


def settings(*names: str) -> Input:
    """Return an input that is the settings with these names."""
    return Input(settings=names)


def _digest_of_versions(home: Home, dataset: Dataset[Any], keys: Iterable[Any]) -> str | None:
    versions = [dataset.current(home, key) for key in keys]
    digests = " ".join([version.manifest.digest for version in versions if version])
    return files.fingerprint(digests) if len(digests) > LONGEST_DIGEST else digests or None


@once_per_snapshot
def _digest_of_all(home: Home, given: Input) -> str | None:
    if given.datasets:
        (dataset,) = given.datasets
        readable = [key for key, each in dataset.listing(home).items() if isinstance(each, Stored)]
        return _digest_of_versions(home, dataset, readable)
    values = [attrgetter(name)(home.settings) for name in given.settings]
    # Without the defaults, a key that a later release adds to a section changes no digest.
    return files.fingerprint(
        [v.model_dump(exclude_defaults=True) if isinstance(v, BaseModel) else v for v in values]
    )


@dataclass(frozen=True, kw_only=True, eq=False)
class Recipe:
    """What something is built from, with a name for each input."""

    inputs: dict[str, Input]

    def fingerprint(self, home: Home, key: Any) -> Fingerprint:
        """Return the digest of each input as it is now, by the input's name."""
        whole = whole_of(home)
        return {name: each.digest(whole, key) for name, each in self.inputs.items()}

    def limited(self, home: Home, key: Any) -> Home:
        """Return a snapshot of the home in which only the inputs of this key can be read."""
        whole = whole_of(home)
        names = [name for each in self.inputs.values() for name in each.settings]
        readable = _DeclaredSettings(whole.settings, [*names, *ALWAYS_READABLE])
        return replace(whole, settings=cast(Settings, readable), limit=Limit(whole, self, key))


@dataclass(frozen=True, kw_only=True, eq=False)
class Derived(Recipe):
    """A dataset that is built from others."""

    dataset: Dataset[Any]
    keys: Callable[[Home], Sequence[Any]] = lambda home: []  # The partitions that it should have.
    # While its "results" are stale, the changes that made them stale wait for their run.
    waits_for: "Derived | None" = None
    can_be_built: Callable[[Home, Any], bool] = lambda home, key: True
    # It names what has changed for a version whose manifest has no fingerprint.
    judge: Callable[[Home, Any, Any], list[str]] = lambda home, key, stored: [EARLIER_RELEASE]

    def stored(self, home: Home, key: Any) -> Stored[Any] | None:
        """Return a key's version, also to a builder that has just had it brought up to date."""
        return self.dataset.current(whole_of(home), self.partition_key(key))

    def partition_key(self, key: Any) -> Any:
        """Return a key in the form in which the dataset stores it."""
        return key if self.dataset.key is Key.DAY else str(key)


@dataclass
class Limit:
    """The partitions that a recipe declares for one key."""

    whole: Home
    recipe: Recipe
    key: Any
    _keys: dict[str, dict[Any, None] | None] = field(default_factory=dict)

    def keys_of(self, dataset: str) -> Collection[Any] | None:
        """Return the keys that may be read of a dataset, in order, or None if all may be."""
        if dataset not in self._keys:
            inputs = self.recipe.inputs.values()
            own = [each for each in inputs if any(d.name == dataset for d in each.datasets)]
            if not own:
                raise UndeclaredError(f"The dataset {dataset} is not declared as an input.")
            keys = {key for each in own if each.keys for key in each.keys(self.whole, self.key)}
            is_all = any(each.keys is None for each in own)
            self._keys[dataset] = None if is_all else dict.fromkeys(sorted(keys))
        return self._keys[dataset]

    def check(self, dataset: str, key: Any) -> None:
        """Raise an error if a builder reads a partition that is not among its declared inputs."""
        keys = self.keys_of(dataset)
        if keys is not None and key not in keys:
            raise UndeclaredError(f"{dataset}/{key} is not declared as an input of {self.key}.")


class _DeclaredSettings:
    """Stands in for the settings, or a section of them, and has only the names that are given."""

    def __init__(self, section: BaseModel, names: list[str]) -> None:
        self._section = section
        self._names = names

    def __getattr__(self, name: str) -> Any:
        if name in self._names:
            return getattr(self._section, name)
        inner = [each.partition(".")[2] for each in self._names if each.startswith(f"{name}.")]
        if inner:
            return _DeclaredSettings(getattr(self._section, name), inner)
        method = getattr(type(self._section), name, None)
        if isinstance(method, property):  # It works if all that it reads is declared.
            return method.__get__(self)
        raise UndeclaredError(f"The setting {name} is not declared as an input.")

    def model_copy(self, update: dict[str, Any]) -> "_DeclaredSettings":
        return _DeclaredSettings(self._section.model_copy(update=update), [*self._names, *update])


def whole_of(home: Home) -> Home:
    """Return a home as a snapshot without any limit."""
    return home.limit.whole if home.limit else home.frozen()


def out_of_date(
    home: Home, derived: Derived, keys: Iterable[Any] | None = None
) -> dict[Any, list[str]]:
    """Return the partitions that need building, of all or of these, each with its reasons."""
    home = whole_of(home)
    if keys is None:
        derived.dataset.listing(home)  # One look at the index spares a look at each manifest.
        keys = derived.keys(home)
    reasons = {key: _reasons(home, derived, key) for key in keys}
    return {key: why for key, why in reasons.items() if why and derived.can_be_built(home, key)}


def _reasons(home: Home, derived: Derived, key: Any) -> list[str]:
    try:
        stored = derived.stored(home, key)
        if stored is None:
            return [MISSING]
        if stored.manifest.built_from is None:
            return derived.judge(home, key, stored)
    except DamagedError:
        return [DAMAGED]
    changed = differences(stored.manifest.built_from, derived.fingerprint(home, key))
    results = derived.inputs.get("results")
    if changed and derived.waits_for and results and results.keys:
        stale = out_of_date(home, derived.waits_for, results.keys(home, key))
        return [name for name in changed if not any(name in why for why in stale.values())]
    return changed


def differences(then: Fingerprint, now: Fingerprint) -> list[str]:
    """Name the inputs that are known to have changed, which a damaged or a new one is not."""
    if then == now:
        return []
    return [name for name, digest in now.items() if digest not in (then.get(name, digest), DAMAGED)]


def update(
    home: Home,
    derived: Derived,
    build: Builder,
    keys: Sequence[Any] | None = None,
    *,
    what: str = "Bringing the history up to date",
    at_once: int = 1,
    force: bool = False,
) -> list[Any]:
    """Build the partitions that are out of date, and return their keys. The caller holds a lock.

    Without `keys`, it also removes those that should no longer exist. A snapshot that is given sees
    what was built, so that one snapshot can serve several datasets in their order.
    """
    home = whole_of(home)
    if keys is None:
        keys = derived.keys(home)
        keep_only(home, derived, keys)
    _adopt(home, derived, keys)
    build_one = partial(_build, home, derived, build)
    due = list(keys) if force else list(out_of_date(home, derived, keys))
    built = due
    if due and any(derived.dataset in each.datasets for each in derived.inputs.values()):
        built = []  # A partition is an input of the next, so each is judged when its turn comes.
        for key in progress.counted(keys[keys.index(due[0]) :], what):
            if force or out_of_date(home, derived, [key]):
                build_one(key)
                built.append(key)
    elif due:
        building = threads.in_order(build_one, due, at_once) if at_once > 1 else map(build_one, due)
        list(progress.counted(building, what, len(due)))
    if built:
        _forget_answers(home)
    return built


def keep_only(home: Home, derived: Derived, keys: Iterable[Any]) -> None:
    """Remove every partition of a derived dataset but these."""
    home = whole_of(home)
    for key in derived.dataset.listing(home).keys() - set(map(derived.partition_key, keys)):
        derived.dataset.partition(home, key).remove()
        _see_again(home, derived.dataset, key)
        _forget_answers(home)


def _adopt(home: Home, derived: Derived, keys: Iterable[Any]) -> None:
    """Give a fingerprint to each version of an earlier release that still holds."""
    versions = derived.dataset.listing(home)
    for key in keys:
        stored = versions.get(derived.partition_key(key))
        if not isinstance(stored, Stored) or stored.manifest.built_from is not None:
            continue
        if not _reasons(home, derived, key) and not stored.damaged():
            partition = derived.dataset.partition(home, key)
            with partition.draft() as draft:
                partition.publish(draft, stored.meta, stored, derived.fingerprint(home, key))
            _see_again(home, derived.dataset, key)


def _build(home: Home, derived: Derived, build: Builder, key: Any) -> None:
    fingerprint = derived.fingerprint(home, key)
    partition = derived.dataset.partition(home, derived.partition_key(key))
    try:
        partition.current()
    except DamagedError:
        partition.remove()
    with partition.draft() as draft:
        record = build(derived.limited(home, key), key, draft)
        partition.publish(draft, record, built_from=fingerprint)
    _see_again(home, derived.dataset, derived.partition_key(key))


def _see_again(home: Home, dataset: Dataset[Any], key: Any) -> None:
    assert home.snapshot
    home.snapshot.versions[dataset.name][key] = dataset.current(replace(home, snapshot=None), key)


def _forget_answers(home: Home) -> None:
    assert home.snapshot
    home.snapshot.answers.clear()
