"""Optimise each kernel, and turn it into machine code, once.

numba does both for every function that it meets, down to `min` and `len`, and again inside each
function that calls it. Here a callee stays as LLVM's intermediate code, until a kernel that Python
calls is linked with all that it needs. This extends numba's private classes: see `decorating.py`.
"""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from importlib import import_module
from typing import Any

import llvmlite.binding as llvm
from numba.core import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys

_WRAPPERS = ("_ZN7cpython", "cfunc.")  # by which Python and C call a function
_ENVIRONMENT = "_ZN08NumbaEnv"


class Kernel(CPUDispatcher):  # type: ignore[misc]
    """A function that Python can call. Other kernels get a copy with no wrapper for Python."""

    @cached_property
    def _callee(self) -> "Callee":
        return Callee(self.py_func, self.targetoptions)

    @property
    def _numba_type_(self) -> Any:
        return types.Dispatcher(self._callee)

    def compile(self, signature: Any) -> Any:
        with global_compiler_lock, _linking_late(self.targetctx):
            return super().compile(signature)


class Callee(CPUDispatcher):  # type: ignore[misc]
    """A function that only compiled code calls."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        super().__init__(function, targetoptions={**options, "no_cpython_wrapper": True})

    def get_call_template(self, arguments: Any, named: Any) -> Any:
        return super().get_call_template(*_without_constants(arguments, named))


class SharedKernel(Kernel):
    """A kernel whose machine code serves Python and other kernels alike."""

    @property
    def _numba_type_(self) -> Any:
        return types.Dispatcher(self)

    def get_call_template(self, arguments: Any, named: Any) -> Any:
        template = super().get_call_template(*_without_constants(arguments, named))
        for signature, compiled in self.overloads.items():
            if not (library := compiled.library).symbol:
                library.symbol = symbol = compiled.fndesc.llvm_func_name
                # numba stores these with each caller, and runs them before it loads that.
                place = self.py_func.__module__, self.py_func.__name__
                library._reload_init.add(partial(_provide, *place, signature, symbol))
        return template


def _provide(module: str, name: str, signature: Any, symbol: str) -> None:
    """Load a shared kernel, under the name that it had in the process that compiled its caller."""
    shared = getattr(import_module(module), name)
    shared.compile(signature)
    compiled = shared.overloads[signature]
    engine = compiled.library.codegen._engine
    if not (address := engine.get_function_address(compiled.fndesc.llvm_func_name)):
        raise LookupError(f"{module}.{name} has no machine code.")
    llvm.add_symbol(symbol, address)


def _without_constants(arguments: Any, named: Any) -> tuple[Any, Any]:
    """numba would compile a function again for each constant that is passed to it."""
    plain = {name: types.unliteral(each) for name, each in named.items()}
    return tuple(map(types.unliteral, arguments)), plain


def link_into_callers(function: Any, options: dict[str, Any]) -> None:
    """Let kernels call a function, which stays plain Python for other callers."""
    function.callee = Callee(function, options)  # Its type holds only a weak reference.
    function._numba_type_ = types.Dispatcher(function.callee)


@contextmanager
def _linking_late(context: Any) -> Iterator[None]:
    """The compiler's lock is held, so no other thread's code is compiled in this way."""
    rtsys.initialize(context)
    generator, collecting = context.codegen(), gc.isenabled()
    usual, generator._library_class = generator._library_class, _Library
    gc.disable()  # The compiler makes millions of objects, and keeps most.
    try:
        yield
    finally:
        generator._library_class = usual
        if collecting:
            gc.enable()


class _Library(JITCodeLibrary):  # type: ignore[misc]
    """One function's code. It becomes machine code only if it has a wrapper to call it by."""

    symbol = ""  # the name by which kernels call its machine code, if it is shared
    _own: Any = None  # the function without its callees
    _wrapped = False
    _final_module: Any
    _shared_module: Any

    def add_ir_module(self, module: Any) -> None:
        """numba gives its own functions a wrapper for C, which nothing calls."""
        self._wrapped |= module.name == "wrapper"
        if self._wrapped or module.name != "cfunc_wrapper":
            super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        """Only reference counts must go early, since they keep loops from being vectorised."""
        module.data_layout = self._codegen._data_layout
        if any(f.name == "NRT_incref" for f in module.functions):
            for function in _defined(module):
                if not function.name.startswith(_WRAPPERS):
                    passes, builder = self._codegen._function_pass_manager()
                    passes.run(function, builder)

    def finalize(self) -> None:
        self._raise_if_finalized()
        self._own = self._final_module.clone() if self._wrapped else self._final_module
        _share(self._own)
        for library in self._linking_libraries:
            self._reload_init.update(library._reload_init)
        if self._wrapped:
            self._codegen._check_llvm_bugs()
            self._link_callees(self._final_module)
            self._optimise(self._final_module)
        else:  # numba writes the address of the function's environment into a global variable.
            self._final_module = _with_names(self._own, variables=_environments(self._own))
        self._finalize_final_module()

    def _verify_declare_only_symbols(self) -> None:
        shared = {callee.symbol for callee in self._callees() if isinstance(callee, _Library)}
        for function in self._final_module.functions:
            name = function.name
            if function.is_declaration and name.startswith("_ZN") and name not in shared:
                raise LookupError(f"{self.name} was linked without {name}.")

    def _optimise(self, module: Any) -> None:
        passes, builder = self._codegen._module_pass_manager()
        passes.run(module, builder)
        # A callee's name holds a serial number, which another process may give to other code.
        # Hiding the callees before optimising would inline them all, and take longer.
        for function in _defined(module):
            if function.linkage == llvm.Linkage.linkonce_odr:
                function.linkage = "internal"
        # A named tuple of arrays is passed as a hundred numbers, of which a callee reads few.
        trimming = llvm.create_new_module_pass_manager()
        trimming.add_dead_arg_elimination_pass()
        trimming.add_global_opt_pass()
        trimming.add_aggressive_dce_pass()
        trimming.run(module, self._codegen._pass_builder())
        module.verify()

    def _link_callees(self, module: Any) -> None:
        for callee in self._callees():
            if _is_unlinked(callee):
                module.link_in(callee._own, preserve=True)
            elif not getattr(callee, "symbol", ""):
                module.link_in(callee._get_module_for_linking(), preserve=True)

    def _callees(self) -> list[Any]:
        """Callers come first, since LLVM links only those functions that are already called."""
        callees_first: dict[Any, None] = {}

        def visit(library: Any) -> None:
            for callee in library._linking_libraries if _is_unlinked(library) else ():
                if callee not in callees_first:
                    visit(callee)
                    callees_first[callee] = None

        visit(self)
        return list(reversed(callees_first))

    def _get_module_for_linking(self) -> Any:
        """numba reuses its own functions, such as `min`, for any other code in this process."""
        if self._shared_module is None:
            whole = self._own.clone()
            for function in _defined(whole):
                function.linkage = "external"
            self._link_callees(whole)
            _share(whole)
            self._shared_module = whole
        return self._shared_module

    def serialize_using_object_code(self) -> Any:
        """Nothing links a stored kernel in, so its names can replace its intermediate code."""
        module = self._final_module
        wrappers = [f.name for f in _defined(module) if f.name.startswith(_WRAPPERS)]
        names = _with_names(module, wrappers, _environments(module))
        return self.name, "object", (self._get_compiled_object(), names.as_bitcode())


def _is_unlinked(library: Any) -> bool:
    return isinstance(library, _Library) and library._own is not None and not library.symbol


def _defined(module: Any) -> list[Any]:
    return [function for function in module.functions if not function.is_declaration]


def _share(module: Any) -> None:
    """Allow the module's names to be defined twice, and to be dropped where nothing uses them."""
    for name in _environments(module):  # Loading one imports its function's module.
        module.get_global_variable(name).linkage = "linkonce_odr"
    for function in _defined(module):
        if function.linkage == llvm.Linkage.external:
            function.linkage = "linkonce_odr"


def _environments(module: Any) -> list[str]:
    return [each.name for each in module.global_variables if each.name.startswith(_ENVIRONMENT)]


def _with_names(like: Any, functions: Any = (), variables: Any = ()) -> Any:
    """Return a module that defines some names, and does nothing."""
    lines = [f'define void @"{name}"() {{ ret void }}' for name in functions]
    lines += [f'@"{name}" = common global i8* null' for name in variables]
    module = llvm.parse_assembly("\n".join(lines))
    module.triple, module.data_layout = like.triple, like.data_layout
    return module
