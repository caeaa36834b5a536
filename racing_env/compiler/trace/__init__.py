"""Turns a user's NumPy function of one state into a function of components.

The function is called once on `Traced` arrays, which leaves a `Trace` of NumPy's elementwise
operations. Every back end replays that trace, so all compute the same.

| modules | job |
|---|---|
| `parameters`, `network`, `methods` | `p`, and the objects that a function may call |
| `adapt`, `signature`, `lines` | trace a function or keep it as it is, and explain a failure |
| `trial`, `joining`, `watch` | check it against NumPy; see whether it joins lists, or catches |
| `black_box` | run what cannot be traced as it is, on the array back end alone |
| `rebind`, `stand_ins` | replace `np`, `int` and what the function captures |
| `building`, `entrywise`, `reductions`, `linalg`, `lookup` | NumPy's functions, on traced arrays |
| `calls`, `dtypes` | give their results the types that NumPy would |
| `array`, `python_number`, `trace` | the traced array, and the operations on its single numbers |
"""
