"""Show the fields of `Options` as keyword arguments: to `help()` at import, and to type checkers in `keywords.py`.

Type checkers run no code, so `python -m arimaplus_ray.interface.signatures` writes that file. A test keeps it current.
"""

import inspect
import json
import textwrap
import types
import typing
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar

from ..options import LONG_NAMES, SPELLING_OPTIONS, Options

Function = TypeVar("Function", bound=Callable[..., Any])

KEYWORDS_FILE = Path(__file__).with_name("keywords.py")
# What users may pass where `Options` holds a tuple.
_SEQUENCES = {
    tuple[str, ...]: "str | Iterable[str]",
    tuple[float, ...]: "float | Iterable[float]",
    tuple[int, int, int]: "Sequence[int]",
    tuple[tuple[str, str], ...]: "Iterable[str | date | Iterable[str | date]]",
}
_HEAD = '''\
"""The options as typed keywords. Written by `python -m arimaplus_ray.interface.signatures`: edit `options.py`."""

from collections.abc import Iterable, Sequence
from datetime import date
from typing import Any, Literal, TypedDict
'''


class _Source(str):
    """A type as source text, which a signature shows without quotes."""

    def __repr__(self) -> str:
        return str(self)


def _accepted_type(kind: Any) -> str:
    """Return, as source text, the type that a field accepts, leaving out None."""
    origin, inner = typing.get_origin(kind), typing.get_args(kind)
    if origin in (typing.Annotated, typing.Union, types.UnionType):
        return _accepted_type(inner[0])  # the others are constraints, or None
    if origin is typing.Literal:
        return f"Literal[{', '.join(map(json.dumps, inner))}]"
    if origin is tuple:
        bare = tuple(typing.get_args(item)[0] if hasattr(item, "__metadata__") else item for item in inner)
        return _SEQUENCES[types.GenericAlias(tuple, bare)]  # type: ignore[index]
    return kind.__name__


def _type_of(name: str) -> _Source:
    kind = Options.model_fields[name].annotation
    return _Source("Any" if kind is Any else f"{_accepted_type(kind)} | None")


def meaning(name: str) -> str:
    """Return an option's description, followed by its default unless that is empty or automatic."""
    field = Options.model_fields[name]
    plain = field.default in (None, (), ("AUTO",), "AUTO_FREQUENCY")
    return f"{field.description}{'' if plain else f' Default: {field.default}.'}"


def listing_options(names: Iterable[str] = tuple(Options.model_fields)) -> Callable[[Function], Function]:
    """Name each option in the signature and the docstring of a function that takes them as `**keywords`."""

    def decorate(function: Function) -> Function:
        signature, only = inspect.signature(function), inspect.Parameter.KEYWORD_ONLY
        *own, others = signature.parameters.values()
        named = [
            inspect.Parameter(name, only, default=Options.model_fields[name].default, annotation=_type_of(name))
            for name in names
        ]
        function.__signature__ = signature.replace(parameters=[*own, *named, others])  # type: ignore[attr-defined]
        lines = [textwrap.fill(f"    {name}: {meaning(name)}", 116, subsequent_indent=" " * 8) for name in names]
        function.__doc__ = "\n".join([inspect.getdoc(function) or "", "", "Options (None means the default):", *lines])
        return function

    return decorate


def _typed_dict(name: str, base: str, about: str, fields: dict[str, str]) -> str:
    lines = [f"\n\nclass {name}({base}, total=False):", f'    """{about}"""', ""]
    for keyword, option in fields.items():
        text = meaning(option) if keyword == option else f"BigQuery's name for `{option}`."
        lines += [
            f"    {keyword}: {_type_of(option)}",
            textwrap.fill(f'    """{text}"""', 117, subsequent_indent="    "),
        ]
    return "\n".join(lines) + "\n"


def keywords_source() -> str:
    """Return what `keywords.py` should hold."""
    spelling = {name: name for name in SPELLING_OPTIONS}
    others = {name: name for name in Options.model_fields if name not in spelling} | LONG_NAMES
    return (
        _HEAD
        + _typed_dict("SpellingOptions", "TypedDict", "The options that say how a file is written.", spelling)
        + _typed_dict("TrainingOptions", "SpellingOptions", "Every option of `train` and `backtest`.", others)
    )


if __name__ == "__main__":
    KEYWORDS_FILE.write_text(keywords_source())
