"""Turn on float64 in JAX, without importing JAX."""

import importlib.abc
import importlib.util
import os
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType


def prefer_float64() -> None:
    """Enable float64 now or when JAX is imported, unless the user set `JAX_ENABLE_X64`."""
    if "JAX_ENABLE_X64" in os.environ:
        return
    if "jax" in sys.modules:
        _enable(sys.modules["jax"])
    else:
        # Setting the variable instead would leak into the user's child processes.
        sys.meta_path.insert(0, _AfterJaxImport())


def _enable(jax: ModuleType) -> None:
    if "JAX_ENABLE_X64" not in os.environ:
        jax.config.update("jax_enable_x64", True)


class _AfterJaxImport(importlib.abc.MetaPathFinder):
    """Waits for `import jax`, enables float64 once it has run, and removes itself."""

    searching = False

    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if fullname != "jax" or self.searching:
            return None
        self.searching = True
        try:
            spec = importlib.util.find_spec(fullname)
        finally:
            self.searching = False
        if spec is None or spec.loader is None:
            return None
        execute = spec.loader.exec_module

        def execute_then_enable(module: ModuleType) -> None:
            execute(module)
            if module.__name__ == "jax" and self in sys.meta_path:
                sys.meta_path.remove(self)
                _enable(module)

        spec.loader.exec_module = execute_then_enable
        return spec
