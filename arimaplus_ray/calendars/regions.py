"""The names of holiday regions: countries, their subdivisions, markets, and groups of countries."""

import functools
from collections.abc import Collection, Iterable

from ..errors import OptionError, suggest

GLOBAL, CUSTOM = "GLOBAL", "CUSTOM"  # CUSTOM labels the user's holidays that name no region
_GROUPS = {
    "NA": "US CA",
    "JAPAC": "AU CN HK ID IN JP KR MY NZ PH PK SG TH TW VN",
    "EMEA": "AE AT BE CH CZ DE DK DZ EE EG ES FI FR GB GR HU IE IL IR IT LV "
    "MA NG NL NO PL PT RO RS RU SA SE SI SK TR UA ZA",
    "LAC": "AR BR CL CO EC MX PE VE",
}
BIGQUERY_REGIONS = (GLOBAL, *_GROUPS, *" ".join(_GROUPS.values()).split())


@functools.cache
def subdivisions() -> dict[str, list[str]]:
    """Return every country's code, of two letters or three, with those of its subdivisions."""
    import holidays

    return holidays.list_supported_countries()


@functools.cache
def markets() -> frozenset[str]:
    """Return the codes of the exchanges and payment systems that have a calendar."""
    import holidays

    return frozenset(holidays.list_supported_financial())


@functools.cache
def _spellings() -> dict[str, str]:
    """Map the upper-case form of every valid region to its standard spelling."""
    countries = {code: parts for code, parts in subdivisions().items() if len(code) == 2}
    parts = (f"{code}-{part}" for code, own in countries.items() for part in own)
    return {name.upper(): name for name in (GLOBAL, *_GROUPS, *countries, *sorted(markets()), *parts)}


def _advice(region: str) -> str:
    country, dash, _ = region.upper().replace("_", "-").partition("-")
    if dash and (parts := subdivisions().get(country)) is not None and len(country) == 2:
        return f"{country} has the subdivisions {', '.join(parts)}." if parts else f"Use {country}, which has no parts."
    advice = "Use a country's two letters, a subdivision such as US-CA, or a market such as NYSE."
    if within := [name for upper, name in _spellings().items() if upper.partition("-")[2] == region.upper()]:
        return f"{advice} Did you mean {' or '.join(within[:6])}?"
    return f"{advice} {suggest(region, [name for name in _spellings() if '-' not in name])}"


def check_regions(regions: Iterable[str], labels: Collection[str]) -> tuple[str, ...]:
    """Return the regions in standard spelling. Raise for one that is neither built in nor in the custom `labels`."""
    checked = []
    for region in regions:
        if region not in labels and region.upper() not in _spellings():
            raise OptionError(f"There is no holiday region {region!r}. {_advice(region)}")
        checked.append(region if region in labels else _spellings()[region.upper()])
    return tuple(dict.fromkeys(checked))


def members(regions: Iterable[str]) -> list[str]:
    """Return the regions, with each group replaced by its countries."""
    each = (_GROUPS[name].split() if name in _GROUPS else [name] for name in regions)
    return list(dict.fromkeys(member for own in each for member in own))


def enclosing(regions: Collection[str]) -> set[str]:
    """Return, in upper case, the region labels under which a custom holiday applies to any of `regions`."""
    own = {name.upper() for name in (*regions, *members(regions))}
    own |= {country for name in own if name in _spellings() and (country := name.partition("-")[0]) not in _GROUPS}
    return {GLOBAL, CUSTOM, *own, *(group for group, countries in _GROUPS.items() if own & set(countries.split()))}
