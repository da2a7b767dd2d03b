"""A numba pipeline that does less work for the same code, so that a first run waits less.

Numba optimises every function three times and generates its machine code, and does both again in
each caller. Here a function is optimised once, and only a kernel that Python calls gets machine
code. Typing and the translation to LLVM are numba's own.

This extends numba's internal classes, so :mod:`.jit` uses it only with the versions on which it has
been tested. To admit a new version, add it there, run the tests, and compare the results of
``scripts/timing.py steps waits`` before and after.
"""

import gc
import inspect
from functools import cache
from typing import Any

import llvmlite.binding as llvm
from numba import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, Flags, compile_extra
from numba.core.registry import CPUDispatcher, cpu_target
from numba.core.targetconfig import ConfigStack
from numba.extending import lower_builtin, type_callable

_SIMPLIFY = (
    "always_inliner",
    "global_dead_code_eliminate",
    "sroa",
    "instruction_combine",
    "simplify_cfg",
)


class _KernelLibrary(JITCodeLibrary):
    """The LLVM code of a kernel that Python calls.

    Attributes:
        subroutines: The libraries of the kernels that this one calls, directly or not. They are
            already optimised, so they are linked in last.
    """

    def __init__(self, codegen: Any, name: str) -> None:
        super().__init__(codegen, name)
        self.subroutines: list[_SubroutineLibrary] = []
        self.enable_object_caching()

    def add_linking_library(self, library: Any) -> None:
        if not isinstance(library, _SubroutineLibrary):
            super().add_linking_library(library)
        elif library not in self.subroutines:
            self.subroutines.append(library)

    def _simplify(self) -> None:
        passes = llvm.create_new_module_pass_manager()
        for name in _SIMPLIFY:
            getattr(passes, f"add_{name}_pass")()
        passes.run(self._final_module, self._codegen._pass_builder())

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        self._simplify()
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)
        for library in self.subroutines:
            self._final_module.link_in(library._get_module_for_linking(), preserve=True)

    def _get_module_for_linking(self) -> Any:
        # Numba would make a copy, to change the linkage that _CalleeLibrary sets in place.
        self._ensure_finalized()
        return self._final_module


class _CalleeLibrary(_KernelLibrary):
    """LLVM code that gets no machine code of its own. Each caller links in a copy."""

    def _finalize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage == llvm.Linkage.external and not function.is_declaration:
                function.linkage = llvm.Linkage.linkonce_odr
        self._finalized = True


class _SubroutineLibrary(_CalleeLibrary):
    """The optimised code of a kernel that other kernels call."""


class _InlineLibrary(_CalleeLibrary):
    """The code of a function that is optimised only as part of its callers."""

    def _optimize_final_module(self) -> None:
        self._simplify()


class _Flags(Flags):
    """Compiler options that compare quickly. Numba compares them for every operator it types."""

    def __hash__(self) -> int:
        return 0

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Flags) and self._values == other._values


class _Compiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        state = self.state
        state.flags = _Flags(state.flags)
        if state.library is None:
            state.library = _KernelLibrary(state.targetctx.codegen(), function.__name__)
        # Compiling makes many objects that live until it ends, so collecting would find little.
        collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            if collecting:
                gc.enable()


def register_callee(function: Any, options: dict[str, Any]) -> None:
    """Let kernels call ``function``. It is compiled once for each combination of argument types.

    ``options`` are numba's. Without ``fastmath`` among them, the caller's is used.
    """

    @cache
    def compile_for(arguments: tuple, fastmath: bool) -> Any:
        # ``fastmath`` only keys the cache: the flags inherit its value from the caller.
        flags, target = Flags(), cpu_target.target_context
        cpu_target.options.parse_as_flags(flags, {"forceinline": False, **options})
        flags.no_compile = flags.no_cpython_wrapper = True
        kind = _InlineLibrary if flags.forceinline else _SubroutineLibrary
        library = kind(target.codegen(), function.__name__)
        return compile_extra(
            target.typing_context, target, function, arguments, None, flags, {}, library, _Compiler
        )

    def compiled(arguments: tuple) -> Any:
        fastmath = options.get("fastmath", ConfigStack().top().fastmath)
        return compile_for(tuple(map(types.unliteral, arguments)), bool(fastmath))

    def signature_for(*arguments: Any) -> Any:
        return compiled(arguments).signature

    def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        callee = compiled(signature.args)
        context.add_linking_libs([callee.library, *callee.library.subroutines])
        return context.call_internal(builder, callee.fndesc, signature, values)

    signature_for.pysig = inspect.signature(function)  # type: ignore[attr-defined]
    type_callable(function)(lambda context: signature_for)
    lower_builtin(function, types.VarArg(types.Any))(call)


class Kernel(CPUDispatcher):
    """A function that is compiled when Python first calls it. Other kernels may call it too."""

    def __init__(self, function: Any, local_types: Any, options: dict[str, Any]) -> None:
        super().__init__(function, local_types, options, pipeline_class=_Compiler)
        register_callee(function, options)

    @property
    def _numba_type_(self) -> Any:
        # Other kernels call the registered function, which needs no machine code of its own.
        return self.typingctx.resolve_value_type(self.py_func)
