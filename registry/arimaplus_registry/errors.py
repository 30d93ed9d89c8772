"""What can go wrong in a registry."""


class ArimaPlusError(Exception):
    """Base of every error that this distribution raises.

    It lives in the lowest package so that one `except` clause covers both packages.
    """


class RegistryError(ArimaPlusError):
    """A registry operation was refused."""


class NotFoundError(RegistryError):
    """No such model, version or alias."""


class ThinnedError(NotFoundError):
    """The version has kept only its forecasts."""


class StoreError(RegistryError):
    """The disk or object store failed or could not be reached."""


class CorruptModelError(RegistryError):
    """A stored file is missing, truncated or altered."""


class FormatVersionError(RegistryError):
    """A newer release wrote this file."""


class ConflictError(RegistryError):
    """Another writer committed first, and nothing of ours was published."""
