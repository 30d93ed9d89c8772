"""A thinned version has lost its bulky tables. A marker says so, since a manifest never changes."""

from .errors import ThinnedError
from .store import Store

BULKY_TABLES = ("components", "rows")


def marker_path(version: int) -> str:
    """Return the marker of a thinned version."""
    return f"versions/{version:08d}.thinned"


def refuse_thinned(store: Store, version: int) -> None:
    """Raise if a version was thinned."""
    try:
        store.read(marker_path(version))
    except FileNotFoundError:
        return
    raise ThinnedError(
        f"Version {version} of {store.location} was thinned by gc, and has kept only its forecasts. It can no longer "
        "show or explain its history, evaluate or monitor rows, sum by period, fit further ahead, be updated, copied "
        "or restored, or take an alias. Use a newer version for that."
    )
