"""What a model must hold after each round, worked out from what its users were told."""

from collections.abc import Iterator
from dataclasses import dataclass

from arimaplus_ray import ArimaPlusError, ConflictError, StoreError
from arimaplus_registry.folder import ModelFolder
from arimaplus_registry.manifest import Manifest
from arimaplus_registry.store import Store

from .operations import ALIAS, REMOVERS, WRITERS, Operation, Outcome, answers, series_of


@dataclass(frozen=True)
class Report:
    """An operation and its outcome. It is `excused` if it met a fault that no retry could overcome."""

    operation: Operation
    outcome: Outcome
    excused: bool


@dataclass(frozen=True)
class Version:
    manifest: Manifest
    forecasts: dict[str, list[float]]


class Ledger:
    """Follows one model from its first version, until the round in which it is dropped."""

    def __init__(self, uri: str) -> None:
        self.uri, self.folder = uri, ModelFolder(Store(uri))
        self.live: list[int] = []
        self.alias: int | None = None
        self.thinned: set[int] = set()
        self._versions: dict[int, Version] = {}

    def violations(self, reports: list[Report]) -> Iterator[str]:
        """Compare the store and the `reports` of a round with the ledger, and bring that up to date."""
        drops = [report for report in reports if report.operation.verb == "drop"]
        before, earlier = self.live, dict(self._versions)
        self.live, highest = self.folder.numbers()
        was_thinned, self.thinned = self.thinned, self.folder.thinned()
        new = self._record(self.live if drops else range(len(earlier) + 1, highest + 1))
        yield from self._check_outcomes(reports)
        yield from self._check_readers(reports, earlier, before)
        yield from self._check_contents(new)
        if not drops:
            yield from self._check_commits(reports, new)
            yield from self._check_losses(reports, [*before, *new])
            yield from self._check_thinning(reports, [*before, *new], self.thinned - was_thinned)
        elif not drops[0].outcome.error and (left := set(self.live) - set(new)):
            yield f"Versions {left} outlived their model"
        if not (drops and drops[0].outcome.error):
            yield from self._check_alias(reports, dropped=bool(drops))

    def _record(self, numbers: list[int] | range) -> list[int]:
        new = []
        for number in numbers:
            manifest = self.folder.manifest(number)
            if number not in self._versions or self._versions[number].manifest.run != manifest.run:
                forecasts = dict(self._versions[_base(manifest)].forecasts) if _base(manifest) else {}
                if value := int(manifest.tags.get("value", 0)):
                    forecasts |= series_of(value) if _base(manifest) else series_of(value, -value)
                self._versions[number] = Version(manifest, forecasts)
                new.append(number)
        return new

    def _check_outcomes(self, reports: list[Report]) -> Iterator[str]:
        removing = bool(self.thinned) or any(report.operation.verb in REMOVERS for report in reports)
        for report in reports:
            verb, error = report.operation.verb, report.outcome.error
            if error is None or error is SystemExit:
                continue
            refused = verb != "train" and not issubclass(error, StoreError) and (removing or error is ConflictError)
            if not (issubclass(error, ArimaPlusError) and (report.excused or refused)):
                yield f"{verb} failed: {report.outcome.message}"

    def _check_readers(self, reports: list[Report], earlier: dict[int, Version], before: list[int]) -> Iterator[str]:
        for report in reports:
            if report.operation.verb == "read" and not report.outcome.error:
                number, seen = report.outcome.result
                if seen not in [known[number].forecasts for known in (earlier, self._versions) if number in known]:
                    yield f"A reader of version {number} saw {seen}"
                if report.operation.argument is None and number < max(set(before) & set(self.live), default=0):
                    yield f"A reader of the newest version got {number}"

    def _check_contents(self, new: list[int]) -> Iterator[str]:
        sizes = {entry.path: entry.size for entry in self.folder.files("data")}
        for number in self.live:
            version = self._versions[number]
            if any(
                sizes.get(file.path) != file.size for file in version.manifest.contents.files(number in self.thinned)
            ):
                yield f"Version {number} lacks files"
            elif (number in new or number in self.thinned) and answers(f"{self.uri}@{number}")[1] != version.forecasts:
                yield f"Version {number} does not forecast {version.forecasts}"

    def _check_commits(self, reports: list[Report], new: list[int]) -> Iterator[str]:
        manifests = [self._versions[number].manifest for number in new]
        for report in reports:
            if report.operation.verb in WRITERS:
                own = [manifest.version for manifest in manifests if _made_by(manifest, report.operation)]
                if len(own) > 1 or (not report.outcome.error and own != [report.outcome.result]):
                    yield f"{report.operation} was told {report.outcome.result}, and published {own}"
        for manifest in manifests:
            skipped = [number for number in self.live if _base(manifest) < number < manifest.version]
            if manifest.origin.startswith("update") and skipped:
                yield f"Version {manifest.version} left out the rows of {skipped}"

    def _check_losses(self, reports: list[Report], existed: list[int]) -> Iterator[str]:
        may_go = set()
        for report in reports:
            verb, argument = report.operation.verb, report.operation.argument
            if verb == "gc" and isinstance(argument, int):
                may_go.update(existed[:-argument])
            elif verb == "delete":
                may_go.add(argument)
                if not report.outcome.error and argument in self.live:
                    yield f"Version {argument} outlived its deletion"
        if lost := set(existed) - set(self.live) - may_go:
            yield f"Versions {lost} were lost"

    def _check_thinning(self, reports: list[Report], existed: list[int], thinned: set[int]) -> Iterator[str]:
        keeps = [int(report.operation.argument or 0) for report in reports if report.operation.verb == "thin"]
        if wrong := thinned - {number for keep in keeps for number in existed[:-keep]}:
            yield f"Versions {wrong} were thinned"

    def _check_alias(self, reports: list[Report], dropped: bool) -> Iterator[str]:
        moves = [report for report in reports if report.operation.verb == "alias"]
        possible = {report.operation.argument for report in moves}
        if dropped:
            possible.add(None)
        elif all(report.outcome.error for report in moves):
            possible.add(self.alias)
        self.alias = self.folder.aliases().get(ALIAS)
        if self.alias not in possible or self.alias not in {None, *self.live} - self.thinned:
            yield f"The alias points at {self.alias}, and the versions are {self.live}"


def _base(manifest: Manifest) -> int:
    return 0 if manifest.origin == "train" else int(manifest.origin.rpartition(" ")[2])


def _made_by(manifest: Manifest, operation: Operation) -> bool:
    value = manifest.tags.get("value", str(_base(manifest)))
    return manifest.origin.startswith(operation.verb) and value == str(operation.argument)
