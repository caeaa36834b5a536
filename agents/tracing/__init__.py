"""Turns a user's NumPy function of one state into a function of components.

The function is called once on `Traced` arrays (`array`), which leaves a `Trace` of NumPy's
elementwise operations (`trace`). Every back end replays that trace, so all compute the same. A
function that cannot be traced runs as it is, on the array back end alone (`black_box`).
"""
