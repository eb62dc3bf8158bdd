"""Reading users' files, however they were saved."""

from .sbml.document import is_xml
from .sbml.translation import take_sbml
from .text import decoded, read_bytes

__all__ = ["decoded", "is_xml", "read_bytes", "take_sbml"]
