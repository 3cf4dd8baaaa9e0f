"""When a bias matters."""

from __future__ import annotations

# A bias of half a standard error takes a 95% interval's coverage down to 92%.
_HARMFUL = 0.5


def spoils_interval(bias: float, standard_error: float, *, uncertainty: float = 0.0) -> bool:
    """Say whether an estimated bias is both real, given its own `uncertainty`, and large."""
    return abs(bias) > max(_HARMFUL * standard_error, 2 * uncertainty)


def describe_bias(bias: float, standard_error: float) -> str:
    """Return the cause part of the warning."""
    return (
        f"the bias is about {bias:.2g}, or {abs(bias) / standard_error:.1f} standard errors, so the "
        "interval is off centre"
    )
