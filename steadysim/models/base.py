"""The base class of every model."""


class Model:
    """A random system that can be simulated: immutable, picklable and checked when built."""
