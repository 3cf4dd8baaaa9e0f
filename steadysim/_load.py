"""Finds the compiled core and chooses its build. Imported before anything that needs the core."""

import os
from pathlib import Path

try:
    from steadysim._core import isa, use_baseline
except ImportError as error:
    _folder = Path(__file__).parent
    if not (_folder.parent / "CMakeLists.txt").exists():
        raise
    raise ImportError(
        f"steadysim was imported from its source folder, {_folder}, which has no compiled core and hides "
        f"any installed copy. Start Python from another folder, or run `pip install -e .` in {_folder.parent}"
    ) from error

_wanted = os.environ.get("STEADYSIM_ISA", "").lower() or "auto"
use_baseline(_wanted == "baseline")
if _wanted not in ("auto", isa()):
    raise ImportError(f"STEADYSIM_ISA={_wanted} cannot be used here; unset it, or set it to baseline")
