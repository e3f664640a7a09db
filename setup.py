"""Declare the C extensions; everything else is in pyproject.toml."""

import re
import subprocess
import sys
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

SOURCES = Path("deblur/csrc")


def extension(name: str) -> Extension:
    """Build ``csrc/<name>/*.c`` into ``deblur._<name>_native``."""
    return Extension(
        f"deblur._{name}_native",
        sources=sorted(str(path) for path in (SOURCES / name).glob("*.c")),
        depends=sorted(str(path) for path in SOURCES.rglob("*.h")),
        include_dirs=[str(SOURCES)],
        # No contraction into FMA, so that ties break alike on every instruction set.
        extra_compile_args=["-std=c11", "-O3", "-ffp-contract=off", "-fno-math-errno", "-g0"],
        py_limited_api=True,
    )


class BuildExtensions(build_ext):
    """Adds what MinGW needs."""

    def get_libraries(self, ext: Extension) -> list[str]:
        """Link python3.dll, which every later Python has. setuptools would name this Python's own library."""
        return [
            re.sub(r"^python3\.?\d+$", "python3", name) if sys.platform == "win32" else name
            for name in super().get_libraries(ext)
        ]

    def build_extensions(self) -> None:
        """GCC spills AVX registers by aligned moves, but cannot align Windows' stack (its bug 54412)."""
        if self.compiler.compiler_type == "mingw32":
            macros = subprocess.check_output(
                [self.compiler.compiler_so[0], "-dM", "-E", "-"], input="", text=True
            )
            if "__x86_64__" in macros and "__clang__" not in macros:
                for each in self.extensions:
                    each.extra_compile_args.append("-Wa,-muse-unaligned-vector-move")
        super().build_extensions()


setup(
    cmdclass={"build_ext": BuildExtensions},
    ext_modules=[extension(folder.name) for folder in sorted(SOURCES.iterdir()) if any(folder.glob("*.c"))],
    options={"bdist_wheel": {"py_limited_api": "cp311"}, "build_ext": {"parallel": 3}},
)
