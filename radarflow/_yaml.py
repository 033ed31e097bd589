"""Read a settings file the way people save and type it."""

import codecs
import re
from pathlib import Path
from typing import Any

import yaml

from radarflow._errors import SettingsError
from radarflow._warnings import warn

MAX_BYTES = 1 << 20
MAX_NODES = 200_000

KeyPath = tuple[str | int, ...]

# UTF-32's little-endian mark starts with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class _Loader(yaml.SafeLoader):
    """Safe YAML with the scalars of version 1.2: 4e-4 is a number, 010 is ten, `no` is text."""


_Loader.yaml_implicit_resolvers = {}
for _tag, _pattern in {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?[0-9][0-9_]*",
    "float": r"[-+]?(?:(?:\.[0-9]+|[0-9][0-9_]*\.?[0-9]*)(?:[eE][-+]?[0-9]+)?|\.(?i:inf|nan))",
    "merge": r"<<",
}.items():
    _Loader.add_implicit_resolver(f"tag:yaml.org,2002:{_tag}", re.compile(f"(?:{_pattern})$"), None)
_Loader.add_constructor("tag:yaml.org,2002:int", lambda _, node: int(node.value.replace("_", "")))


def read_yaml(path: Path, what: str) -> tuple[Any, dict[KeyPath, int]]:
    """Return the file's content, and the line of each key and list item in it."""
    lines: dict[KeyPath, int] = {}
    try:
        loader = _Loader(_read_text(path, what))
        root = loader.get_single_node()
        if root is None:
            return {}, lines
        _note_lines(root, (), lines, path)
        return loader.construct_document(root), lines
    except SettingsError:
        raise
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise SettingsError(
            f"{path}{line}: not valid YAML ({error.problem}); check the brackets, "
            "and indent with spaces"
        ) from None
    except (yaml.YAMLError, RecursionError, ValueError):
        raise SettingsError(f"{path} is not a {what}; give a YAML text file") from None


def _read_text(path: Path, what: str) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise SettingsError(
            f"cannot read the {what} {path}: {error.strerror}; check the path"
        ) from None
    if len(raw) > MAX_BYTES:
        raise SettingsError(f"{path} is over {MAX_BYTES >> 20} MB; give the {what}'s YAML file")
    # Text pasted from a web page or a paper brings these two.
    return decode_text(raw, path).replace("\u00a0", " ").replace("\u2212", "-")


def decode_text(raw: bytes, path: object) -> str:
    """The text of a file in any Unicode encoding."""
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    text = raw.decode(encoding, errors="replace")
    # A legacy code page cannot be told from the bytes, but in a comment it does no harm.
    for number, line in enumerate(text.splitlines(), start=1):
        if "\ufffd" in re.split(r"(?:^|\s)#", line)[0]:
            raise SettingsError(f"{path}, line {number}: not Unicode text; save the file as UTF-8")
    return text


def _note_lines(node: yaml.Node, at: KeyPath, lines: dict[KeyPath, int], path: Path) -> None:
    if len(lines) > MAX_NODES:
        raise SettingsError(f"{path} expands to over {MAX_NODES} values; remove nested aliases")
    children: list[tuple[str | int, yaml.Node, yaml.Node]] = []
    if isinstance(node, yaml.MappingNode):
        children = [(str(key.value), key, value) for key, value in node.value]
    elif isinstance(node, yaml.SequenceNode):
        children = [(index, item, item) for index, item in enumerate(node.value)]
    for name, marker, child in children:
        here, line = (*at, name), marker.start_mark.line + 1
        if here in lines:
            raise SettingsError(
                f"{path}, line {line}: '{name}' is repeated (first on line {lines[here]}); keep one"
            )
        if child.tag.endswith(":null") and not child.value:
            # A step that is named without a value looks as if it ran.
            warn(
                f"{path}, line {line}: '{name}' has no value, so it is not used; give it one or "
                "remove it. A step with its default options has the value {}"
            )
        lines[here] = line
        _note_lines(child, here, lines, path)
