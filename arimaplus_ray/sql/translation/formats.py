"""Translate format strings: those of FORMAT, and those that format and parse dates and times."""

import functools
import re
from collections.abc import Callable, Sequence
from typing import Any

from sqlglot import exp

from ...errors import SqlError
from .constants import required_text
from .macros import call

_ELEMENT = re.compile(r"(%E[\d*]+[SY]|%Ez|%.?)", re.DOTALL)
_SHORTHANDS = {
    **dict.fromkeys(("%T", "%X"), "%H:%M:%S"),
    **dict.fromkeys(("%D", "%x"), "%m/%d/%y"),
    **{"%F": "%Y-%m-%d", "%R": "%H:%M", "%r": "%I:%M:%S %p", "%c": "%a %b %e %H:%M:%S %Y"},
    **{"%h": "%b", "%E4Y": "%Y", "%E0S": "%S", "%n": "\n", "%t": "\t"},
}
_FORMATTED_ALIKE = {f"%{letter}" for letter in "aAbBdGHIjmMpSuUVwWyY%"}
_PARSED_ALIKE = {f"%{letter}" for letter in "aAbBdGHIjmMpSuUVwWyYzZ%"}
_PARSED_AS = {"%e": "%d", "%k": "%H", "%l": "%I", "%P": "%p", "%Ez": "%z"}
_COMPUTED_ELEMENTS: dict[str, Callable[[Any], Any]] = {
    "%e": lambda clock: call("lpad", call("strftime", clock, "%-d"), 2, " "),
    "%k": lambda clock: call("lpad", call("strftime", clock, "%-H"), 2, " "),
    "%l": lambda clock: call("lpad", call("strftime", clock, "%-I"), 2, " "),
    "%C": lambda clock: call("left", call("strftime", clock, "%Y"), 2),
    "%g": lambda clock: call("right", call("strftime", clock, "%G"), 2),
    "%P": lambda clock: call("lower", call("strftime", clock, "%p")),
    "%Q": lambda clock: call("bq__string", call("quarter", clock)),
    "%E*S": lambda clock: call("regexp_replace", call("strftime", clock, "%S.%f"), r"\.?0*$", ""),
}
_OFFSETS = {"%z": "%s%02d%02d", "%Ez": "%s%02d:%02d"}
_SPECIFIER = re.compile(r"%([-+ #0']*)(\d*)(\.\d+)?(.?)", re.DOTALL)
_AS_TEXT = {"s": "bq__string", "t": "bq__readable", "T": "bq__literal"}


def _elements(pattern: str) -> list[str]:
    """Split a format into elements and plain text, with every shorthand written out."""
    spelled = _ELEMENT.sub(lambda match: _SHORTHANDS.get(match[0], match[0]), pattern)
    return [part for part in _ELEMENT.split(spelled) if part]


def joined(parts: Sequence[Any]) -> Any:
    """Concatenate texts. One NULL makes the whole NULL."""
    return exp.paren(functools.reduce(lambda left, right: exp.DPipe(this=left, expression=right), parts), copy=False)


def format_time(function: str, pattern: Any, value: Any, zone: Any = None) -> Any:
    """Translate FORMAT_DATE, FORMAT_DATETIME, FORMAT_TIME or FORMAT_TIMESTAMP."""
    plain = call("bq__on_a_day" if function == "FORMAT_TIME" else "bq__clock", value)
    clock = call("bq__local", value, zone) if zone else plain
    east = call("bq__minutes_east", value, zone or "UTC")
    parts: list[Any] = []
    for element in _elements(required_text(pattern, function)):
        if element in _FORMATTED_ALIKE or not element.startswith("%"):
            earlier = parts.pop() if parts and isinstance(parts[-1], str) else ""
            parts.append(earlier + element)
        elif element in _COMPUTED_ELEMENTS:
            parts.append(_COMPUTED_ELEMENTS[element](clock))
        elif digits := re.fullmatch(r"%E(\d+)S", element):
            parts.append(call("rpad", call("strftime", clock, "%S.%f"), 3 + int(digits[1]), "0"))
        elif element in _OFFSETS:
            parts.append(call("bq__offset_text", east, _OFFSETS[element]))
        elif element in ("%Z", "%s"):
            seconds = call("bq__string", call("bq_unix_seconds", value))
            parts.append(call("bq__zone_text", east) if element == "%Z" else seconds)
        else:
            raise SqlError(f"{function} does not support the element {element} here.")
    return joined([call("strftime", clock, part) if isinstance(part, str) else part for part in parts or [""]])


def parse_time(function: str, pattern: Any, text: Any, zone: Any = None) -> Any:
    """Translate PARSE_DATE, PARSE_DATETIME, PARSE_TIME or PARSE_TIMESTAMP."""
    elements = [_PARSED_AS.get(element, element) for element in _elements(required_text(pattern, function).strip())]
    kind, text = function.removeprefix("PARSE_").lower(), call("bq_trim", text)
    if elements == ["%s"]:
        return call(f"bq_{kind}", call("bq_timestamp_seconds", call("bq__int64", text)))
    if {"%Y", "%y", "%G"}.isdisjoint(elements):  # DuckDB would take 1900
        elements, text = ["%Y|", *elements], joined([exp.convert("1970|"), text])
    patterns = [""]
    for element in elements:
        has_fraction = re.fullmatch(r"%E[\d*]+S", element)
        if element.startswith("%") and not (has_fraction or element[:2] in _PARSED_ALIKE):
            raise SqlError(f"{function} does not support the element {element} here.")
        patterns = [start + end for start in patterns for end in (("%S.%f", "%S") if has_fraction else (element,))]
    parsed = call("bq__parse", text, patterns)
    is_local = zone and {"%z", "%Z"}.isdisjoint(elements)
    return call("bq__instant", parsed, zone) if is_local else call(f"bq_{kind}", parsed)


def format_values(function: str, pattern: Any, *values: Any) -> Any:
    """Translate FORMAT."""
    text, waiting, parts, end = required_text(pattern, function), list(values), [], 0
    for match in _SPECIFIER.finditer(text):
        parts.append(exp.convert(text[end : match.start()] + "%" * (match[0] == "%%")))
        end = match.end()
        if match[0] != "%%":
            if not waiting:
                raise SqlError(f"FORMAT has no value for {match[0]}.")
            parts.append(_formatted(match, waiting.pop(0)))
    if waiting:
        raise SqlError(f"FORMAT has {len(waiting)} more values than its format uses.")
    return joined([*parts, exp.convert(text[end:])])


def _formatted(specifier: re.Match[str], value: Any) -> Any:
    flags, width, precision, letter = specifier.groups("")
    if letter in _AS_TEXT:
        return call("printf", f"%{flags}{width}{precision}s", call(_AS_TEXT[letter], value))
    if not letter or letter not in "diouxXfFeEgG" or ("'" in flags and letter not in "difF"):
        raise SqlError(f"FORMAT does not support {specifier[0]} here.")
    number = exp.cast(value, "DOUBLE") if letter in "fFeEgG" else value
    return call("printf", f"%{flags.replace(chr(39), ',')}{width}{precision}{letter}", number)
