"""Build with ``python setup.py build_ext --inplace``, then run ``python main.py``."""

from Cython.Build import cythonize
from setuptools import Extension, setup

import steadysim

setup(
    name="lindley",
    py_modules=[],
    ext_modules=cythonize([Extension("lindley", ["lindley.pyx"], include_dirs=[steadysim.get_include()])]),
)
