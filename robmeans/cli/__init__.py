"""The ``robmeans`` command: a thin layer over the library."""
