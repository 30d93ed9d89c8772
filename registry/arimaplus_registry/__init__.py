"""Versioned, sharded, keyed Arrow tables on disk, S3 or GCS. The format is specified in registry/README.md.

The names in `__all__` are the public interface; every submodule is private.
"""

from .errors import (
    ConflictError,
    CorruptModelError,
    FormatVersionError,
    NotFoundError,
    RegistryError,
    StoreError,
)
from .registry import Registry

__all__ = [
    "ConflictError",
    "CorruptModelError",
    "FormatVersionError",
    "NotFoundError",
    "Registry",
    "RegistryError",
    "StoreError",
]
