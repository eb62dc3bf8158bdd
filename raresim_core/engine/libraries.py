"""How far LLVM takes a routine, and a kernel.

Left to itself numba optimises each function three times and makes machine code of it, and does all
that again inside its caller, and inside that one's caller. Here it is done once for a whole kernel,
by the hooks of numba's `CPUCodeLibrary`. Were those renamed, compiling would only be slower.
"""

import logging

from llvmlite import binding
from numba.core.codegen import CodeLibrary, CPUCodegen, JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_machinery import PassManager

from .machine import host_machine

_log = logging.getLogger(__name__)
# These serve what a routine does not have: inner functions, `with`, and sums of whole arrays.
UNUSED_PASSES = {
    "with_lifting",
    "inline_closure_likes",
    "make_function_op_code_to_jit_function",
    "inline_overloads",
    "find_literally",
    "literal_unroll",
    "LiteralPropagation",
    "nopython_rewrites",
    "dead_branch_prune",
    "dump_parfor_diagnostics",
}


class KernelLibrary(JITCodeLibrary):
    def _optimize_functions(self, module: binding.ModuleRef) -> None:
        """They are optimised with the whole."""

    def _optimize_final_module(self) -> None:
        tuning = binding.create_pipeline_tuning_options(speed_level=2)
        tuning.loop_unrolling = False  # most loops are over the few rows of a state
        tuning.loop_vectorization, tuning.slp_vectorization = True, False
        builder = binding.create_pass_builder(host_machine(), tuning)
        builder.getModulePassManager().run(self._final_module, builder)


class RoutineLibrary(KernelLibrary):
    """Code that is only ever linked into a kernel, as are those that it `needs`."""

    def __init__(self, codegen: CPUCodegen, name: str) -> None:
        super().__init__(codegen, name)
        self.needs: list[CodeLibrary] = []

    def add_linking_library(self, library: CodeLibrary) -> None:
        self.needs.append(library)

    def _optimize_final_module(self) -> None:
        """It is optimised with the kernel."""

    def _finalize_final_module(self) -> None:
        self._finalized = True


def with_needs(library: CodeLibrary) -> list[CodeLibrary]:
    """Each after all that call it, since the linker drops what nothing has asked for yet."""
    done: dict[CodeLibrary, None] = {}

    def visit(one: CodeLibrary) -> None:
        if one not in done:
            for needed in one.needs if isinstance(one, RoutineLibrary) else ():
                visit(needed)
            done[one] = None

    visit(library)
    return list(reversed(done))


class RoutineCompiler(Compiler):
    def define_pipelines(self) -> list[PassManager]:
        [pipeline] = super().define_pipelines()
        pipeline.passes = [one for one in pipeline.passes if one[0].name() not in UNUSED_PASSES]
        pipeline.finalize()
        return [pipeline]


class KernelCompiler(Compiler):
    def define_pipelines(self) -> list[PassManager]:
        state = self.state
        _log.info("Compiling for this machine. That takes a few seconds, and only the first time.")
        state.library = KernelLibrary(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        return super().define_pipelines()
