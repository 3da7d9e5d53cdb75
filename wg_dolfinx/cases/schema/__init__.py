"""The tables of a case file: their keys, their checks, and their translation to a problem.

Start at `case.Case`, which lists the tables. Each table has the module of its own name, and
`components` and `material_laws` hold tables that are nested in others. All are built from these:

    keys          the base class `Table`, and `key`, which declares one of its keys
    values        the types of key that hold numbers, formulas or places
    shorthands    the freedom in writing a value: any letter case, one entry for a list
    amplitudes    the type of key that holds a factor in time
    decades       times or frequencies that are evenly spaced in their logarithm
    translation   the problem that the tables build up

To add a table, write a `Table` in a new module, declare its keys with `key`, give it a `translate`
method, and list it in `Case`. Reading with units, the messages and the rules of resuming then
follow from the declarations.
"""

from wg_dolfinx.cases.schema.case import Case

__all__ = ["Case"]
