"""Model addresses: `<root>/<name>`, optionally followed by `@version` or `@alias`."""

import os
import re
from dataclasses import dataclass

from .errors import RegistryError

_NAME = re.compile(r"\w[\w.\-]*")
_ALIAS = re.compile(r"[A-Za-z][A-Za-z0-9_\-]{0,63}")
_NUMBER = re.compile(r"[0-9]{1,18}")
_SLASH_BEFORE_DRIVE = re.compile(r"^/(?=[A-Za-z]:[/\\])")
_AZURE_CONTAINER = re.compile(r"(abfss?|wasbs?)://[a-z0-9$-]{3,63}@[\w.-]+(/|$)")  # container@account
_LONGEST_NAME_BYTES = 255


def is_name(name: str) -> bool:
    """Tell whether `name` is one plain path segment, which cannot leave a root."""
    return bool(_NAME.fullmatch(name)) and len(name.encode()) <= _LONGEST_NAME_BYTES


def check_alias(alias: str) -> str:
    """Return `alias`, or refuse one that could be read as a path or a version."""
    if not _ALIAS.fullmatch(alias):
        raise RegistryError(
            f"{alias!r} cannot be an alias. Start with a letter and use at most 64 letters, digits, '_' or '-'."
        )
    return alias


def split_reference(reference: str) -> tuple[str, int | str | None]:
    """Split `name`, `name@3` or `name@production` into the name and what selects its version."""
    name, at, selector = reference.partition("@")
    if not is_name(name):
        raise RegistryError(
            f"{name!r} cannot name a model. Use at most {_LONGEST_NAME_BYTES} letters, digits, '_', '-' or '.', "
            "and start with a letter, a digit or '_'."
        )
    if not at:
        return name, None
    return name, int(selector) if _NUMBER.fullmatch(selector) else check_alias(selector)


def normalise_location(location: str | os.PathLike[str]) -> str:
    """Return a URL as it is and a local path as an absolute one, so that other processes find the same place.

    Folders are separated by `/` on every system.
    """
    if not isinstance(location, str | os.PathLike):
        raise RegistryError(f"A location is a path or a URL, not {type(location).__name__}.")
    text = os.fspath(location).removeprefix("file://")
    if not text or "\0" in text:
        raise RegistryError(f"{text!r} is not a location. Give a path or a URL such as s3://bucket/models/sales.")
    if "://" not in text:
        if os.path.sep != "/":
            text = _SLASH_BEFORE_DRIVE.sub("", text)  # as in file:///C:/models
        return os.path.abspath(os.path.expanduser(text)).replace(os.path.sep, "/")
    if "@" in text.split("/")[2] and not _AZURE_CONTAINER.match(text):
        raise RegistryError(
            "A URL must not carry credentials, because it is logged and stored. "
            "Put them in AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or GOOGLE_APPLICATION_CREDENTIALS, instead."
        )
    return text.rstrip("/")


def split_location(location: str | os.PathLike[str]) -> tuple[str, str]:
    """Return the normalised folder of a path or URL, and the name in it."""
    text = normalise_location(location)
    if "://" not in text:
        return os.path.split(text)
    folder, _, name = text.rpartition("/")
    if folder.endswith(":/"):
        raise RegistryError(f"{text} is only a bucket. Add a name, as in {text}/sales.")
    return folder, name


@dataclass(frozen=True)
class ModelUri:
    """A parsed model address."""

    root: str
    name: str
    selector: int | str | None = None

    @classmethod
    def parse(cls, uri: str | os.PathLike[str]) -> "ModelUri":
        """Read an address, or say what is wrong with it."""
        root, reference = split_location(uri)
        return cls(root, *split_reference(reference))

    @property
    def location(self) -> str:
        """The model's folder."""
        return f"{self.root.rstrip('/')}/{self.name}"

    def __str__(self) -> str:
        return self.location if self.selector is None else f"{self.location}@{self.selector}"
