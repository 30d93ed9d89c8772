"""Names of the form project.dataset.name, in which the project may be left out."""

from collections.abc import Iterable

from ..errors import SqlError


def without_project(name: str) -> str:
    """Return `dataset.name`. A path has no project."""
    return name.partition(".")[2] if name.count(".") == 2 and "/" not in name else name


def other_spellings(name: str, known: Iterable[str]) -> list[str]:
    """Return the known names that are `name` with a project added or removed. Different projects never match."""
    return [
        other for other in known if other != name and (without_project(other) == name or other == without_project(name))
    ]


def spelled_as(name: str, known: Iterable[str]) -> str | None:
    """Return the known name that `name` stands for, if there is one."""
    if name in (known := list(known)):
        return name
    if len(others := other_spellings(name, known)) > 1:
        raise SqlError(f"{name} could be any of {', '.join(sorted(others))}. Write its project too.")
    return others[0] if others else None
