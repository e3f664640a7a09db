"""Declare the C extensions; everything else is in pyproject.toml."""

from pathlib import Path

from setuptools import Extension, setup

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


setup(
    ext_modules=[extension(folder.name) for folder in sorted(SOURCES.iterdir()) if any(folder.glob("*.c"))],
    options={"bdist_wheel": {"py_limited_api": "cp311"}, "build_ext": {"parallel": 3}},
)
