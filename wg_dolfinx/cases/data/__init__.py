"""The data files that a case names.

`amplitude` reads a load's factor in time from a table of two columns. `gridded` reads a field in
some of x, y, z and t for use in formulas, and converts it to the units of the case. The formats
themselves are read by `wg_dolfinx.tables`.
"""
