"""Frame descriptions: what the users transmit, worked out once as arrays."""

from .description import load_frame
from .model import Frame

__all__ = ["Frame", "load_frame"]
