"""Immutable objects that are shown, compared and saved as the arguments that built them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NoReturn

from steadysim.errors import DataError

_FORMAT_VERSION = 1


class Described:
    """A subclass checks its arguments, and hands them to `_describe` as plain values, tuples and dicts."""

    _arguments: dict[str, Any]

    def _describe(self, arguments: Mapping[str, Any], **attributes: Any) -> None:
        given = {name: value for name, value in arguments.items() if value is not None}
        vars(self).update(attributes, _arguments=given)

    def __repr__(self) -> str:
        shown = ", ".join(f"{name}={_brief(value)}" for name, value in self._arguments.items())
        return f"{type(self).__name__}({shown})"

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Described) or type(other) is not type(self):
            return NotImplemented
        return _hashable(self._arguments) == _hashable(other._arguments)

    def __hash__(self) -> int:
        return hash((type(self), _hashable(self._arguments)))

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"a {type(self).__name__} is immutable; build a new one to change {name}")

    def __delattr__(self, name: str) -> NoReturn:
        self.__setattr__(name, None)

    def __getstate__(self) -> dict[str, Any]:
        return {"version": _FORMAT_VERSION, "arguments": self._arguments}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state.get("version") != _FORMAT_VERSION:
            raise DataError(
                f"this {type(self).__name__} was saved in format {state.get('version')!r}, but this release "
                f"reads only format {_FORMAT_VERSION}; upgrade steadysim"
            )
        type(self).__init__(self, **state["arguments"])


def _brief(value: object) -> str:
    return f"<{len(value):,} values>" if isinstance(value, tuple) and len(value) > 12 else repr(value)


def _hashable(value: object) -> object:
    # The order of a dict matters: it can be an order of priority.
    return tuple((key, _hashable(item)) for key, item in value.items()) if isinstance(value, dict) else value
