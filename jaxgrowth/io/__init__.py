"""Files in, tables out.

`table` reads a file through `containers`, then `delimited` or `workbooks`, then `layout` and `values`.
`columns`, `times` and `combinations` take numbers, labels and dates from a table in memory. `export`,
`archive`, `text` and `progress` give results out, and `output` writes files whole or not at all. Nothing here
knows of JAX.
"""
