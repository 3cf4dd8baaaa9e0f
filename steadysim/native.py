"""Where other packages find what they need to compile against steadysim."""

from pathlib import Path

from steadysim import _core


def get_include() -> str:
    """Return the folder to put on a C or C++ compiler's include path.

    Examples
    --------
    >>> import os, steadysim
    >>> os.path.exists(os.path.join(steadysim.get_include(), "steadysim", "accumulators", "cycles.hpp"))
    True
    """
    return _installed("include")


def get_cmake_dir() -> str:
    """Return the folder to give CMake as ``steadysim_DIR``, for ``find_package(steadysim CONFIG)``."""
    return _installed("cmake")


def _installed(name: str) -> str:
    # These lie beside the compiled core, unless that was built in place in a checkout.
    package = Path(_core.__file__).parent
    return str(package / name if (package / name).is_dir() else package.parent / "csrc")
