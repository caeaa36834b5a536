"""Turns a user's NumPy function of one state into a function of components.

The function is called once on `Traced` arrays, which leaves a `Trace` of NumPy's elementwise
operations. Every back end replays that trace, so all compute the same.

| modules | job |
|---|---|
| `model`, `parameters`, `network`, `geometry` | a problem's functions and `p`, as a `Model` |
| `adapt`, `signature`, `lines` | trace a function, check it against NumPy, and explain a failure |
| `black_box` | run what cannot be traced as it is, on the array back end alone |
| `rebind`, `stand_ins` | replace `np`, `int` and what the function captures |
| `building`, `entrywise`, `reductions`, `linalg`, `lookup` | NumPy's functions, on traced arrays |
| `array`, `trace` | the traced array, and the operations on its single numbers |
"""
