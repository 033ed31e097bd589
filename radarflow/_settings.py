"""The base of every options model, and one-line errors from their validation."""

import ast
import difflib
import inspect
import os
import textwrap
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from functools import wraps
from itertools import pairwise
from pathlib import Path
from typing import Any, ClassVar, Literal, ParamSpec, Self, TypeVar, cast, get_args, get_origin

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator
from pydantic.fields import FieldInfo
from pydantic_core import ErrorDetails, PydanticCustomError

from radarflow._errors import SettingsError
from radarflow._yaml import KeyPath, read_yaml

SettingsSource = str | os.PathLike[str] | Mapping[str, Any]
Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
Model = TypeVar("Model", bound=BaseModel)


def name_choices(given: object, valid: Iterable[object]) -> str:
    """The end of a message about an unknown name: the nearest valid one, then all of them."""
    names = [str(name) for name in valid]
    by_lower = {name.lower(): name for name in names}
    nearest = difflib.get_close_matches(str(given).lower(), by_lower, n=1, cutoff=0.5)
    # A name that was cut short is more likely than one that is spelt alike.
    nearest = [name for name in by_lower if name.startswith(f"{given}_".lower())][:1] or nearest
    guess = f"did you mean '{by_lower[nearest[0]]}'? " if nearest else ""
    return f"{guess}valid: {', '.join(names) or 'none'}"


def key_error(key: str, message: str) -> PydanticCustomError:
    """An error for a model validator to raise, so that the line of ``key`` is reported."""
    return PydanticCustomError("key", "{message}", {"key": key, "message": message})


def _describe_fields(schema: dict[str, Any], model: type[BaseModel]) -> None:
    """Give each property of a model's JSON Schema the string that follows its field."""
    for owner in (base for base in model.__mro__ if issubclass(base, Settings)):
        with suppress(OSError, TypeError):
            body = ast.parse(textwrap.dedent(inspect.getsource(owner))).body[0].body  # type: ignore[attr-defined]
            for field, after in pairwise(body):
                if isinstance(field, ast.AnnAssign) and isinstance(after, ast.Expr):
                    described = schema["properties"].get(ast.unparse(field.target), {})
                    text = inspect.cleandoc(ast.literal_eval(after.value))
                    described.setdefault("description", text)


class Settings(BaseModel):
    """Frozen options that refuse unknown keys and take named choices in any letter case."""

    # Models are built, and their docstrings read, only when needed: that took 0.3 s of each start.
    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        defer_build=True,
        json_schema_extra=_describe_fields,
    )

    # For models with a `method`: the options that only some methods take, and those methods.
    _only_for: ClassVar[Mapping[str, tuple[str, ...]]] = {}

    @classmethod
    def load(cls, source: "SettingsSource | Self") -> Self:
        """Validate a YAML file or a mapping; raise a one-line ``SettingsError`` if it is wrong."""
        if isinstance(source, cls):
            return source
        content: Any = source
        lines: dict[KeyPath, int] = {}
        origin = ""
        if isinstance(source, str | os.PathLike):
            content, lines = read_yaml(Path(source), cls.__name__.lower())
            origin = os.fspath(source)
        try:
            return cls.model_validate(content, context=origin)
        except ValidationError as error:
            raise SettingsError(_one_line(error, content, origin, lines)) from None

    @classmethod
    def of_call(cls, arguments: Mapping[str, Any]) -> Self:
        """From the ``locals()`` of a function that spells out these options."""
        return cls.load({key: arguments[key] for key in cls.model_fields if key in arguments})

    @classmethod
    def _methods_of_keys(cls) -> Mapping[str, Collection[str]]:
        return cls._only_for

    @classmethod
    def _without_idle_keys(cls, content: dict[str, Any]) -> dict[str, Any]:
        """A model may reset values that only say what the method does anyway."""
        return content

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, content: Any) -> Any:
        if not isinstance(content, Mapping):
            return content
        content = {
            key: _respell(key, value, cls.model_fields[key].annotation)
            if key in cls.model_fields
            else value
            for key, value in content.items()
        }
        content = cls._without_idle_keys(content)
        valid, scope = list(cls.model_fields), ""
        if only_for := cls._methods_of_keys():
            method = content.get("method", cls.model_fields["method"].default)
            valid = [key for key in valid if method in only_for.get(key, (method,))]
            scope = f" for method '{method}'"
        # A dump of the model lists the other methods' options, at their defaults.
        unknown = [
            str(key)
            for key, value in content.items()
            if key not in valid and not _is_default(value, cls.model_fields.get(key))
        ]
        if unknown:
            scope = scope if unknown[0] in cls.model_fields else ""
            message = f"unknown key{scope}; {name_choices(unknown[0], valid)}"
            context = {"key": unknown[0], "message": message, "unknown": len(unknown)}
            raise PydanticCustomError("key", "{message}", context)
        return content


def options_of(model: type[Model], given: Any) -> Model:
    """As ``Settings.load``, for any pydantic model. A key that it would ignore is refused."""
    if isinstance(given, BaseModel):
        return cast(Model, given)
    if isinstance(given, Mapping) and model.model_config.get("extra") != "allow":
        valid = [field.alias or key for key, field in model.model_fields.items()]
        if unknown := [key for key in given if key not in valid]:
            raise SettingsError(f"unknown key '{unknown[0]}'; {name_choices(unknown[0], valid)}")
    try:
        return model.model_validate(given)
    except ValidationError as error:
        raise SettingsError(_one_line(error, given, "", {})) from None


def keywords_listed(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Make a wrong keyword an error that lists the right ones."""
    return keywords_of(None)(function)


def keywords_of(
    model: type[Settings] | None,
) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """For a function that spells out a model's options: a wrong keyword lists the right ones."""

    def decorate(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        known = inspect.signature(function).parameters

        @wraps(function)
        def checked(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
            if unknown := [key for key in keywords if key not in known]:
                method = {key: keywords[key] for key in keywords.keys() & {"method"}}
                if model is not None:
                    model.load(method | dict.fromkeys(unknown, ...))
                raise SettingsError(
                    f"unknown keyword '{unknown[0]}'; {name_choices(unknown[0], known)}"
                )
            return function(*arguments, **keywords)

        return checked

    return decorate


def _is_default(value: Any, field: FieldInfo | None) -> bool:
    value = tuple(value) if isinstance(value, list) else value
    return field is not None and type(value) is type(field.default) and value == field.default


def _respell(key: str, value: Any, annotation: Any) -> Any:
    """Match text to a field's named choices, whatever its case and separators."""
    if get_origin(annotation) is Literal:
        choices = get_args(annotation)
        if not any(isinstance(choice, str) for choice in choices):
            return value
    else:
        literals = [part for part in get_args(annotation) if get_origin(part) is Literal]
        choices = tuple(choice for part in literals for choice in get_args(part))
        if not any(isinstance(choice, str) for choice in choices):
            return value
    others = {part for part in get_args(annotation) if get_origin(part) is not Literal}
    is_closed = get_origin(annotation) is Literal or (value and others == {type(None)})
    return chosen(key, value, choices, is_closed=bool(is_closed))


def chosen(key: str, value: Any, choices: Collection[Any], is_closed: bool = True) -> Any:
    """The choice that a value spells. Unless the list ``is_closed``, any other value stays."""
    for choice in choices:
        if isinstance(value, str) and _plain(value) == _plain(str(choice)):
            return choice
    if is_closed:
        raise key_error(key, f"unknown {key} {value!r}; {name_choices(value, choices)}")
    return value


def _plain(name: str) -> str:
    return name.strip().lower().replace("-", "_").replace(" ", "_")


def _one_line(error: ValidationError, content: Any, origin: str, lines: dict[KeyPath, int]) -> str:
    found = [(_key_path(details, content), details) for details in error.errors()]
    best = max(found, key=lambda pair: _closeness(*pair))
    path = best[0]
    alike = [
        pair[1] for pair in found if pair[0] == path and _closeness(*pair) == _closeness(*best)
    ]
    problems = dict.fromkeys(map(_problem, alike[:1] if best[1]["type"] == "key" else alike))
    known = [path[:depth] for depth in range(len(path), 0, -1) if path[:depth] in lines]
    place = f"{origin}, line {lines[known[0]]}" if known else origin
    return ": ".join(filter(None, [place, ".".join(map(str, path)), ", or ".join(problems)]))


def _closeness(path: KeyPath, details: ErrorDetails) -> tuple[int, bool, int]:
    """A union reports each of its branches. The one that got furthest is the one that was meant."""
    unknown = details.get("ctx", {}).get("unknown", 0)
    return len(path) - bool(unknown), details["type"] in ("key", "value_error"), -unknown


def _key_path(details: ErrorDetails, content: Any) -> KeyPath:
    """The error's place in the content, less the labels that pydantic gives to union branches."""
    path: list[str | int] = []
    for step in details["loc"]:
        in_list = isinstance(content, list | tuple) and step in range(len(content))
        if in_list or (isinstance(content, Mapping) and step in content):
            path.append(step)
            content = content[step]
    if details["type"] == "key":
        path.append(details["ctx"]["key"])
    elif details["type"] == "missing":
        path.append(details["loc"][-1])
    return tuple(path)


def _problem(details: ErrorDetails) -> str:
    if details["type"] == "missing":
        return "is required; add it"
    if details["type"] == "model_type":
        return "should be a mapping of keys to values"
    return details["msg"].removeprefix("Value error, ").removeprefix("Input ")
