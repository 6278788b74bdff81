"""Optional dependencies are imported on use, so a missing one must say how to get it."""

import importlib
from types import ModuleType

# The optional packages that pip knows by another name than Python does.
_PIP_NAMES = {"sklearn": "scikit-learn"}


def require(module: str, extra: str) -> ModuleType:
    """Import `module`, which the extra named `extra` provides, or say what to install."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        package = _PIP_NAMES.get(package, package)
        raise ImportError(
            f"This feature needs {module}, which could not be imported ({error}). "
            f"Install {package}, or spar_glm's extra `{extra}`: "
            f'run pip install ".[{extra}]" in the source folder.',
            name=module,
        ) from error
