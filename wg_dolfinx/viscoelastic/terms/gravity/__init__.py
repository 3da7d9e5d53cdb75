"""The restoring force of gravity, which a `Buoyancy` adds to the equations.

Start at `buoyancy`, which states the term and puts its parts together.

    cell_terms    the parts that are integrals over the cells
    interfaces    the part on the facets where the density jumps
    walls         which of those facets the supports hold along their normal
    fields        evaluates the density and gravity for all parts
    double_count  warns of a load or an initial stress that repeats the body's weight
"""
