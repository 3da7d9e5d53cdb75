"""Tables and grids of numbers, read from the files that people and instruments save.

There are three places to start reading:

- `columns.read_columns` reads a table whose columns have names. `sheet` finds the encoding and the
  separator, or asks `workbooks` for the cells. `data_rows` and `header_rows` find the table among
  titles and notes, `matching` lines the header up with the rows, `headings` splits names from
  units, and `numbers` finds the decimal mark.
- `blocks.read_blocks` reads a file of several such tables.
- `grids.read_grid` reads values on a grid, through `text_grids`, `netcdf_grids` or `old_gmt`.
  `labels` and `ages` say which axis a column is, `netcdf_axes` finds a variable's coordinates, and
  `axes` and `point_lists` put the values in order. `comments` reads what a table's comments say of
  its columns.

`reader_process` reads netCDF and HDF5 files, also for the mesh readers.

Whatever can be read in two ways is an error. Nothing here communicates between ranks.
"""
