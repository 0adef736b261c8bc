import os

# The pytest workers share the machine.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

# MNE's own loops take longer to compile than the tests spend in them.
os.environ.setdefault("MNE_USE_NUMBA", "false")

pytest_plugins = ["tests.fixtures"]
