"""Named tuples of arrays, which a kernel hands to its routines by address.

numba passes a tuple as all the words of all its arrays, which is some hundreds for a run. Writing
those out at every call, for LLVM to remove again, would take most of the time of compiling.
"""

import zlib
from typing import TypeAlias

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.base import BaseContext as Context
from numba.core.datamodel import models, register_default
from numba.core.datamodel.manager import DataModelManager
from numba.core.imputils import lower_getattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr

Bundle: TypeAlias = types.NamedTuple | types.NamedUniTuple


class Reference(types.Type):
    """It has the attributes of its tuple, but cannot be unpacked."""

    def __init__(self, target: Bundle) -> None:
        self.target = target
        super().__init__(f"Reference({target})")

    @property
    def mangling_args(self) -> tuple[str, tuple[int]]:
        """A short name in machine code, which is the same in every process."""
        return self.target.instance_class.__name__, (zlib.crc32(self.name.encode()),)


def passed_as(kind: types.Type) -> types.Type:
    """The type in which a routine gets such an argument."""
    if not isinstance(kind, Bundle):
        return kind
    has_arrays = any(isinstance(passed_as(one), types.Array | Reference) for one in kind.types)
    return Reference(kind) if has_arrays else kind


def passed(builder: ir.IRBuilder, kind: types.Type, value: ir.Value) -> ir.Value:
    return value if passed_as(kind) == kind else cgutils.alloca_once_value(builder, value)


@register_default(Reference)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, kind: Reference) -> None:
        super().__init__(manager, kind, manager.lookup(kind.target).get_value_type().as_pointer())


@infer_getattr
class _Attributes(AttributeTemplate):
    key = Reference

    def generic_resolve(self, kind: Reference, name: str) -> types.Type | None:  # type: ignore[override]
        fields = kind.target.fields
        return passed_as(kind.target[fields.index(name)]) if name in fields else None


@lower_getattr_generic(Reference)
def _attribute(
    context: Context, builder: ir.IRBuilder, kind: Reference, address: ir.Value, name: str
) -> ir.Value:
    place = kind.target.fields.index(name)
    member, pointer = kind.target[place], cgutils.gep_inbounds(builder, address, 0, place)
    return builder.load(pointer) if passed_as(member) == member else pointer
