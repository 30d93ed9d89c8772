"""Numbers as people read them."""

_SUFFIXES = ((1e12, "T"), (1e9, "B"), (1e6, "M"), (1e3, "k"))


def short_number(value: float, digits: int = 3) -> str:
    """Format a number briefly, such as 1,600,000 as 1.6M."""
    value = float(f"{value:.{digits}g}")
    unit, suffix = next((each for each in _SUFFIXES if each[0] <= abs(value) < 1000 * each[0]), (1.0, ""))
    return f"{value / unit + 0.0:.{max(digits, 3)}g}{suffix}"
