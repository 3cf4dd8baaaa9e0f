"""What the converters share: checks, refusals, and names that a formula can use."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from typing import Any, NoReturn

from steadysim import _checks
from steadysim.errors import ModelError
from steadysim.models.formulas.parser import KEYWORDS, NAME

# The releases before these lack something that the converters use.
_OLDEST = {"ciw": "3.2.0", "gillespy2": "1.7.0", "simpy": "3.0.7"}


def require_package(package: str, kind: str, oldest: str | None = None) -> Any:
    """Return the imported package, if it is recent enough for its class `kind` to be read."""
    purpose, oldest = f"reading a {package}.{kind}", oldest or _OLDEST.get(package, "")
    module = _checks.optional_module(package, purpose=purpose, install=package)
    found = str(getattr(module, "__version__", ""))
    # A copy that was never installed may not know its version.
    if _release("") < _release(found) < _release(oldest):
        raise ImportError(
            f"{purpose} needs {package} {oldest} or later, not {found}; upgrade it with: pip install -U "
            f"{package}"
        )
    return module


def _release(version: str) -> tuple[int, ...]:
    return tuple(int(number) for number in [*re.findall(r"\d+", version), 0, 0, 0][:3])


def require_instance(given: object, package: str, kind: str) -> Any:
    """Return the imported package, once `given` is known to be of its class `kind`."""
    module = require_package(package, kind)
    if not isinstance(given, getattr(module, kind)):
        raise TypeError(f"expected a {package}.{kind}, not {type(given).__name__}")
    return module


def refuse(feature: str, remedy: str = "remove it, or simulate this model with its own package") -> NoReturn:
    """Raise the error for a feature that no steadysim model has."""
    raise ModelError(f"steadysim cannot represent {feature}; {remedy}")


def refuse_any(features: Mapping[str, Iterable[object]]) -> None:
    """Refuse, all at once, the features that have any instances."""
    found = {feature: list(instances) for feature, instances in features.items()}
    if named := [f"{feature} ({_checks.listing(cases, 4)})" for feature, cases in found.items() if cases]:
        refuse(", or ".join(named))


class Names(dict[str, str]):
    """Maps foreign names to distinct names of counters and parameters. Valid ones stay as they are."""

    def __init__(self, foreign: Iterable[str]) -> None:
        listed = list(foreign)
        self._taken = {*listed, *KEYWORDS}
        for name in listed:
            self[name] = name if re.fullmatch(NAME, name) and name not in KEYWORDS else self.fresh(name)

    def fresh(self, wish: str) -> str:
        """Return an unused name that resembles `wish`."""
        name = re.sub(r"\W|^(?=\d)", "_", wish) or "_"
        while name in self._taken:
            name += "_"
        self._taken.add(name)
        return name

    def aliases(self, species: Iterable[str]) -> dict[str, str]:
        """Return rewards that keep the renamed species measurable under their own names."""
        return {name: self[name] for name in species if self[name] != name}
