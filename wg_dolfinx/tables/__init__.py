"""Tables and grids of numbers, read from the files that people and instruments save.

There are two places to start reading:

- `columns.read_columns` reads a text table whose columns have names. `sheet` finds the encoding
  and the separator, `data_rows` and `header_rows` find the table among titles and notes,
  `headings` splits names from units, and `numbers` finds the decimal mark.
- `grids.read_grid` reads values on a grid, through `text_grids` or `netcdf_grids`.

`reader_process` reads netCDF and HDF5 files, also for the mesh readers.

Whatever can be read in two ways is an error. Nothing here communicates between ranks.
"""
