"""Tables and grids of numbers, read from the files that people and instruments save.

Start at `delimited.read_table`, the one reader of text tables; `numbers` has its rules for
decimal marks, and `headers` those for names and units. `grids.read_grid` reads values on a grid,
from such a table or, through `netcdf`, from a netCDF file. Nothing here communicates between ranks.
"""
