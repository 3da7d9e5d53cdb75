"""The data files that a case names, in the units of the case.

`amplitude` reads a load's factor in time from a table of two columns, which `amplitude_columns`
tells apart.

`gridded` reads a field in space and time for use in formulas, as the case's `reading` asks. Its
axes go through `grid_axes`, which hands each to `times` or `positions`. `stated_units` checks the
units that a grid states, and `temperatures` tells a temperature from a difference.

Every number is converted in `conversion`. The formats themselves are read by `wg_dolfinx.tables`.
"""
