"""Builds the Cython modules. Everything else about the package is in pyproject.toml.

FLEET_BEAM_SANITIZE=1 builds them with bounds checks and AddressSanitizer.
"""

import os
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

PACKAGES = [Path("fleet_core"), Path("fleet_beam")]
SOURCES = sorted(source for package in PACKAGES for source in package.rglob("*.pyx"))
HEADERS = sorted(header for package in PACKAGES for header in package.rglob("*.h"))
CHECKED = os.environ.get("FLEET_BEAM_SANITIZE") == "1"
SANITIZE = ["-fsanitize=address", "-fno-omit-frame-pointer"] if CHECKED else []

if sys.platform == "win32":
    FLAGS = ["/std:c++17", "/O2", "/fp:strict"]
else:
    # A fused multiply-add rounds differently, and results must not depend on the CPU.
    FLAGS = ["-std=c++17", "-ffp-contract=off", "-fno-math-errno", "-fno-trapping-math"]
    # Packing a few scalar stores into one vector makes the next scalar load wait for it.
    FLAGS += ["-fno-tree-slp-vectorize"]
    FLAGS += ["-O1", "-g", "-D_GLIBCXX_ASSERTIONS", *SANITIZE] if CHECKED else ["-O3", "-g0"]

extensions = [
    Extension(
        ".".join(source.with_suffix("").parts),
        [source.as_posix()],
        language="c++",
        include_dirs=sorted({header.parent.as_posix() for header in HEADERS}),
        depends=[header.as_posix() for header in HEADERS],
        extra_compile_args=FLAGS,
        extra_link_args=SANITIZE,
    )
    for source in SOURCES
]

# The helpers that Cython would otherwise compile into every module.
SHARED = Extension("fleet_core._native._cython", [], extra_link_args=SANITIZE)

setup(
    ext_modules=cythonize(
        [*extensions, SHARED],
        shared_utility_qualified_name=SHARED.name,
        build_dir="build/checked" if CHECKED else "build/cython",
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
            "auto_pickle": False,
            "show_performance_hints": False,
        },
    ),
    options={"build_ext": {"parallel": os.cpu_count()}},
)
