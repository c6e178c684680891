"""Compile each kernel by itself, through Numba's public interface alone. It is slower to build and to run."""

from collections.abc import Callable
from typing import Any

from numba import extending

from .cache import cached_jit


def compile_later(function: Callable[..., Any], expand: bool, options: dict[str, Any]) -> Any:
    return cached_jit(function, "separate", forceinline=expand, **options)


def choose(cases: dict[type, Any]) -> Any:
    def choice(*arguments: Any) -> Any:
        return cases[type(arguments[0])](*arguments)

    @extending.overload(choice, strict=False)
    def _(*kinds: Any) -> Any:
        case = cases[kinds[0].instance_class]
        return lambda *arguments: case(*arguments)

    return choice
