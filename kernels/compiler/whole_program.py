"""Compile a kernel and all that it calls as one program.

Numba optimises and assembles every function together with its callees, and then does it all again in each
caller, so a deep call tree takes minutes. Here a callee stays as plain IR until the kernel that Python calls
is built, and is then optimised once. This leans on Numba's internals; `separate.py` does without them.
"""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

from llvmlite.binding import Linkage
from numba import types
from numba.core import typed_passes, untyped_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from .cache import cached_jit
from .indexing import ShortIndexing
from .records import by_address

# Kernels never allocate, so reference counting is switched off.
_OPTIONS = {"_nrt": False, "no_cfunc_wrapper": True}
# So no variable need be deleted, which the last of these arranges. Nor are there closures or array
# expressions.
_IDLE_PASSES = (untyped_passes.InlineClosureLikes, typed_passes.NopythonRewrites, typed_passes.IRLegalization)


class _Caller(JITCodeLibrary):
    """Only lists its callees, so that the program links each of them once."""

    def __init__(self, codegen: Any, name: str) -> None:
        super().__init__(codegen, name)
        self.callees = list[Any]()  # at any depth, each after its callers

    def add_linking_library(self, library: Any) -> None:
        library._ensure_finalized()
        added = [library, *getattr(library, "callees", ())]
        self.callees = [callee for callee in self.callees if callee not in added] + added

    def _link_callees(self, module: Any) -> Any:
        for callee in self.callees:
            module.link_in(JITCodeLibrary._get_module_for_linking(callee), preserve=True)
        return module


class _Unbuilt(_Caller):
    def __init__(self, codegen: Any, name: str, attribute: str) -> None:
        super().__init__(codegen, name)
        self.attribute = attribute

    def _get_module_for_linking(self) -> Any:
        """For a caller that is no kernel."""
        return self._link_callees(super()._get_module_for_linking().clone())

    def add_ir_module(self, module: Any) -> None:
        # Here and not once parsed, where llvmlite before 0.45 puts the attribute on the return value.
        next(function for function in module.functions if function.blocks).attributes.add(self.attribute)
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True


class _WholeProgram(_Caller):
    def _optimize_final_module(self) -> None:
        for function in self._link_callees(self._final_module).functions:
            if function.linkage == Linkage.linkonce_odr and function.name.startswith("_ZN"):
                function.linkage = Linkage.internal
                # The JIT finds even private symbols by name. Without a name of its own, a copy that has lost
                # arguments could stand in for the original in other compiled code, the user's included.
                function.name = f"{function.name}.in.{self.name}"
        # The callees have had no optimisation yet. Without this first round, loops with branches stay scalar.
        self._optimize_functions(self._final_module)
        super()._optimize_final_module()


class _CalleeCompiler(Compiler):
    attribute = "noinline"

    def define_pipelines(self) -> Any:
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [
            (ShortIndexing if step is typed_passes.NativeLowering else step, name)
            for step, name in pipeline.passes
            if step not in _IDLE_PASSES
        ]
        return [pipeline]

    def compile_extra(self, func: Any) -> Any:
        context = self.state.targetctx
        self.state.library = _Unbuilt(context.codegen(), func.__qualname__, self.attribute)
        self.state.flags.no_compile = True
        result = super().compile_extra(func)._replace(entry_point=object())  # only ever used as a key
        context.insert_user_function(result.entry_point, result.fndesc, [result.library])
        return result


class _InlineCompiler(_CalleeCompiler):
    attribute = "alwaysinline"  # Numba's own option would compile its `max` and generators a second time


_resolve_call = types.BaseFunction.get_call_type


@contextmanager
def _without_waste() -> Iterator[None]:
    """While a program is compiled, under Numba's lock.

    The IR is millions of live objects, not worth scanning for garbage. And Numba would try all its templates
    anew, several times, for each operator and index, though only a few hundred combinations of types occur.
    """
    usual, signatures = gc.get_threshold(), dict[Any, Any]()

    def remembered(function: Any, context: Any, arguments: Any, keywords: Any) -> Any:
        key = function, tuple(arguments), tuple(keywords.items())
        if key not in signatures:
            signatures[key] = _resolve_call(function, context, arguments, keywords)
        return signatures[key]

    gc.set_threshold(2_000_000)
    types.BaseFunction.get_call_type = remembered  # type: ignore[method-assign, assignment]
    try:
        yield
    finally:
        types.BaseFunction.get_call_type = _resolve_call  # type: ignore[method-assign]
        gc.set_threshold(*usual)


class _EntryCompiler(Compiler):
    def compile_extra(self, func: Any) -> Any:
        self.state.library = _WholeProgram(self.state.targetctx.codegen(), func.__qualname__)
        self.state.library.enable_object_caching()
        with _without_waste():
            return super().compile_extra(func)


class _Kernel(CPUDispatcher):
    """A callee to other kernels, and a cached program of its own when Python calls it."""

    shared_options: dict[str, Any]

    @cached_property
    def program(self) -> Any:
        with global_compiler_lock:
            program = cached_jit(self.py_func, pipeline_class=_EntryCompiler, **self.shared_options)
        usual = program.typeof_pyval
        program.typeof_pyval = lambda value: by_address(usual(value))
        return program

    def __call__(self, *arguments: Any) -> Any:
        return self.program(*arguments)

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        """Numba would compile it anew for each constant that it is given."""
        return super().get_call_template(tuple(map(types.unliteral, arguments)), keywords)

    def add_overload(self, result: Any) -> None:
        self.overloads[tuple(result.signature.args)] = result  # it has no machine code to dispatch to


class _Choice(CPUDispatcher):
    """Stands for one of several kernels, by the class of its first argument."""

    cases: dict[type, Any]

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        return self.cases[arguments[0].instance_class].get_call_template(arguments, keywords)

    def get_overload(self, arguments: Any) -> Any:
        return self.cases[arguments[0].instance_class].get_overload(arguments)


def compile_later(function: Callable[..., Any], expand: bool, options: dict[str, Any]) -> Any:
    as_callee = options | _OPTIONS | {"nopython": True, "no_cpython_wrapper": True}
    made = _Kernel(
        function, targetoptions=as_callee, pipeline_class=_InlineCompiler if expand else _CalleeCompiler
    )
    made.shared_options = options | _OPTIONS
    return made


def choose(cases: dict[type, Any]) -> Any:
    choice = _Choice(next(iter(cases.values())).py_func)
    choice.cases = cases
    return choice
