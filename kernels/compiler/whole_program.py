"""Compile a kernel and all that it calls as one program.

Numba optimises and assembles every function together with its callees, and then does it all again in each
caller, so a deep call tree takes minutes. Here a callee stays as plain IR until the kernel that Python calls
is built. Callees also become private to that kernel, which lets LLVM drop the fields of a record that they
never read. This leans on Numba's internals, so pyproject.toml bounds its version.
"""

from typing import Any

from llvmlite.binding import Linkage
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _Unbuilt(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True


class _WholeProgram(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage == Linkage.linkonce_odr and function.name.startswith("_ZN"):
                function.linkage = Linkage.internal
                # The JIT finds even private symbols by name. Without a name of its own, a copy that has lost
                # arguments could stand in for the original in other compiled code, the user's included.
                function.name = f"{function.name}.in.{self.name}"
        super()._optimize_final_module()


class CalleeCompiler(Compiler):
    def compile_extra(self, func: Any) -> Any:
        context = self.state.targetctx
        self.state.library = _Unbuilt(context.codegen(), func.__qualname__)
        self.state.flags.no_compile = True
        result = super().compile_extra(func)._replace(entry_point=object())  # only ever used as a key
        if not self.state.flags.forceinline:
            result.library.get_function(result.fndesc.mangled_name).add_function_attribute("noinline")
        context.insert_user_function(result.entry_point, result.fndesc, [result.library])
        return result


class EntryCompiler(Compiler):
    def compile_extra(self, func: Any) -> Any:
        self.state.library = _WholeProgram(self.state.targetctx.codegen(), func.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(func)
