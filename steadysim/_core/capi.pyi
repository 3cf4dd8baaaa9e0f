from typing import Final

VERSION: Final[int]
table: Final[object]
