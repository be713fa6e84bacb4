"""Names for the arrays in signatures. Docstrings give the shapes.

The element types are for the reader: NumPy 1 and 2 disagree on what mypy should infer for them.
"""

from typing import Any

from numpy.typing import NDArray

Complex = NDArray[Any]
Real = NDArray[Any]
Index = NDArray[Any]
Mask = NDArray[Any]
Bits = NDArray[Any]  # uint8, one bit each
