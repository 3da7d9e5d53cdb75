"""Tables and grids of numbers, read from the files that people and instruments save.

Every text table is read by `sheet.Sheet`, which finds its encoding and separator, and by
`numbers`, which finds its decimal mark. Start at `columns.read_columns` for columns that have
names. `grids.read_grid` reads values on a grid, from such columns or, through `netcdf`, from a
netCDF file. What can be read in two ways is an error. Nothing here communicates between ranks.
"""
