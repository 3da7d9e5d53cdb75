"""Case files: from a mesh and one TOML file to results and a checkpoint.

Start at `run.open_run`. Each line below imports only from the lines under it.

    run, frequency_run   solve a case in time, or at each of its frequencies
    results              the files that a run writes, and how it resumes from them
    setup                reads a case file, loads its mesh and makes its problem
    schema               the tables and keys of a case file, and their checks
    formulas             the expressions and places that a key may hold
    data                 amplitudes and gridded fields from files
    units                units of measure

`examples` holds the worked cases.
"""
