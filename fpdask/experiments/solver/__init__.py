"""The finite-element solver, which simulates one specimen for many materials at a time.

Start at `solve.py`. It orders the materials (`plan.py`) and takes them through the loads
(`sweep.py`). Most are interpolated from solved neighbours and corrected; the rest follow their own
path with Newton's method (`continuation.py`). `body.py` is the way into the compiled code,
which is in `kernels/` and `elements/`.
"""
