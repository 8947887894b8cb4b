"""Reads a config file, and words what is wrong with it. Nothing here touches a device."""

import codecs
import json
import re
import tomllib
from collections.abc import Iterator, Sequence
from dataclasses import fields, is_dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from edge.service.config.profiles import fill_defaults
from edge.service.config.schema import Config

MAX_BYTES = 4 << 20  # room for thousands of loops
MAX_FAULTS = 20  # more than a screenful helps nobody
_UNKNOWN = ("extra_forbidden", "unexpected_keyword_argument")
_WORDING = {
    "missing": "is required",
    "float_type": "must be a number, without quotes",
    "int_type": "must be a whole number, without quotes",
    "bool_type": "must be true or false, without quotes",
    "string_type": "must be text in quotes",
    "tuple_type": "must be a list in [ ]",
    "string_pattern_mismatch": "is empty, or has characters that do not belong in it",
    **dict.fromkeys(("model_type", "dict_type", "dataclass_type"), "must be a table"),
}


class ConfigError(ValueError):
    """The message names the file, and the place and cause of each fault."""


def load_config(path: str | Path) -> Config:
    path = Path(path)
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise ConfigError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise ConfigError(f"{path} is not a config: it is over the limit of {MAX_BYTES >> 20} MB")
    try:
        return parse_config(_decode(data), path.absolute().parent)
    except ConfigError as error:
        raise ConfigError(f"{path}: {error}") from None


def parse_config(text: str, base_dir: Path) -> Config:
    try:
        raw = tomllib.loads(text)
        faults = list(_bad_values(raw, ())) or fill_defaults(raw)
    except (ValueError, RecursionError) as error:
        raise ConfigError(_syntax_fault(text, error)) from None
    if not faults:
        try:
            # As JSON, strict types still let a list be a tuple and a table be a dataclass.
            return Config.model_validate_json(json.dumps(raw), context=base_dir)
        except ValidationError as error:
            faults = _explain(error.errors(), raw)
    if len(faults) == 1:
        raise ConfigError(faults[0])
    raise ConfigError("\n  ".join([f"{len(faults)} faults:", *faults[:MAX_FAULTS]]))


def _decode(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    else:
        encoding = "utf-8-sig"
    # A code page cannot be told from its bytes. That is harmless in a comment; in a value, _bad_values objects.
    return re.sub(r"\r\n?", "\n", data.decode(encoding, "replace")).rstrip("\x1a")


def _syntax_fault(text: str, error: Exception) -> str:
    found = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(found[1]) - 1] if found else text.rpartition("\n")[2]
    hints = {
        "[\u201c\u201d\u2018\u2019]": "use straight quotes, not typographic ones",
        "[\xa0\u2212\u2013\ufffd]": "it has a character that only looks like a space or a minus; type the line again",
        r"=\s*-?\d+,\d": "write decimals with a point",
        r"\b(True|False|TRUE|FALSE)\b": "write true and false in lower case",
        r'"[^"]*\\': "write a path with forward slashes",
        r"=\s*(?!true|false)[A-Za-z/]": "put text in quotes",
    }
    hint = next((f": {hint}" for pattern, hint in hints.items() if re.search(pattern, line[:500])), "")
    return f"not valid TOML: {'it is nested too deeply' if isinstance(error, RecursionError) else error}{hint}"


def _bad_values(value: object, place: tuple[str | int, ...]) -> Iterator[str]:
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _bad_values(item, (*place, key))
    elif isinstance(value, str):
        if "\ufffd" in value:
            yield f"{_dotted(place)}: has a character in an unknown encoding; save the file as UTF-8"
    elif not isinstance(value, int | float):
        yield f"{_dotted(place)}: cannot be a date or a time; give durations in seconds"
    elif not abs(value) < 1e30:
        yield f"{_dotted(place)}: must be a finite number, below 1e30"


def _explain(errors: Sequence[ErrorDetails], raw: dict[str, Any]) -> list[str]:
    faults: dict[tuple[str | int, ...], str] = {}
    meant = set()
    for error in errors:
        place, kind = _in_file(error["loc"], raw, error["type"] == "missing"), error["type"]
        if kind in _UNKNOWN:
            keys = _keys_at(place[:-1])
            close = get_close_matches(str(place[-1]).lower(), keys, 1)
            text = "unknown key; " + (f"did you mean {close[0]}?" if close else f"this table takes {', '.join(keys)}")
            meant |= {(*place[:-1], key) for key in close}
        elif kind == "missing" and isinstance(place[-1], int):
            place, text = place[:-1], "must be two numbers, as [low, high]"
        else:
            text = _WORDING.get(kind) or re.sub(r"^\w+ should", "must", error["msg"].removeprefix("Value error, "))
            text = text.replace(" after validation", "")
        faults.setdefault(place, text)
    return [
        f"{_dotted(place)}: {text}" if place else text
        for place, text in faults.items()
        if not (place in meant and text == _WORDING["missing"])
    ]


def _in_file(location: Sequence[str | int], raw: Any, missing: bool) -> tuple[str | int, ...]:
    """pydantic's location without the names of union members, which mean nothing to a user."""
    for depth, key in enumerate(location):
        try:
            raw = raw[key]
        except (LookupError, TypeError):
            return tuple(location[: depth + (missing and depth == len(location) - 1)])
    return tuple(location)


def _keys_at(place: Sequence[str | int]) -> list[str]:
    kind: Any = Config
    for key in place:
        kind = _fields(kind)[str(key)] if _fields(kind) else get_args(kind)[get_origin(kind) is dict]
        if type(None) in get_args(kind):
            kind = get_args(kind)[0]
    return list(_fields(kind))


def _fields(kind: Any) -> dict[str, Any]:
    if is_dataclass(kind):
        return {field.name: field.type for field in fields(kind)}
    if get_origin(kind) is None and issubclass(kind, BaseModel):
        return {name: field.annotation for name, field in kind.model_fields.items()}
    return {}


def _dotted(place: Sequence[str | int]) -> str:
    parts = (
        f"[{key + 1}]" if isinstance(key, int) else f".{key if key.isprintable() else ascii(key)}" for key in place
    )
    return "".join(parts).removeprefix(".")
