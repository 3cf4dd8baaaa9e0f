"""Population."""

__all__: list[str] = []
