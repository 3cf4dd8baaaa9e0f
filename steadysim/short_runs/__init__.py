"""Short runs."""

__all__: list[str] = []
