"""The packages that install with an extra, and how to get one that is missing."""

import importlib
from types import ModuleType

from robmeans.core.errors import RobmeansError

_PACKAGE_AND_EXTRA = {
    "docx": ("python-docx", "word"),
    "matplotlib": ("matplotlib", "plot"),
    "pyarrow": ("pyarrow", "files"),
    "pyreadstat": ("pyreadstat", "files"),
    "python_calamine": ("python-calamine", "files"),
}


def import_extra(module: str, needed_by: str) -> ModuleType:
    """`needed_by` is a plural, such as "Plots"."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package, extra = _PACKAGE_AND_EXTRA[module.partition(".")[0]]
        raise RobmeansError(
            f"{needed_by} need {package}, which comes with the {extra!r} extra. "
            f'In a clone of robmeans, run: pip install ".[{extra}]"'
        ) from error
