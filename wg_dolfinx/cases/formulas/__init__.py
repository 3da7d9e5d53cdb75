"""Formulas in case files, and the places that they choose on a mesh.

A formula is parsed to a tree of known operations, and is never executed. Start at `expressions`.

From text to a value:
    syntax        the text, checked against limits and parsed to Python's syntax tree
    building      from that tree to one of known operations
    expressions   the parsed formula, as a value or as a condition
    quantities    a formula that ends in a unit
    operations    the tree, and its value in NumPy and in UFL

From the units of a case's data to the check of a formula:
    data_units          the checks, which use the other two
    dimensions          the dimension of each term
    temperature_count   how many temperatures a formula adds up

From a place to cells or facets:
    places           the class `Places`, which uses all the others
    groups           a place that is a name or a tag
    candidates       the cells or facets that a condition is asked about
    conditions       where a condition holds, to within a tolerance
    zones            where a condition may end within cells or facets
    alignment        the facets that run along the limit of an inequality
    surfaces         where a surface cuts through cells
    fault_warnings   the warnings for a fault that the facets follow only in part
"""
