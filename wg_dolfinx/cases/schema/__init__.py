"""The tables of a case file. Each module has one table's keys, and their translation.

Start with `case.Case`, which lists the tables. To add one, write a `keys.Table` in a new module,
declare its keys with `keys.key`, give it a `translate` method, and list it in `Case`. Reading
with units, the messages and the rules of resuming then follow from the declarations.
"""

from wg_dolfinx.cases.schema.case import Case

__all__ = ["Case"]
