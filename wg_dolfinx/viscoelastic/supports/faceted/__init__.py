"""All that makes up for flat facets on a curve.

Only `body.py` imports this folder. The rest of the engine knows two protocols, and the body hands
it the classes that implement them. Cells of another shape need two other classes.

    curves           `FacetedCurves`, the `placement.curves.Curves` of flat facets
    sliding          `FacetedSliding`, their `supports.sliding.Sliding`

These two rest on:

    surface          gathers facets from all ranks, and finds the angles between them
    bends            tells from those angles which facets stand for a curve
    freedoms         finds the rigid motions that the true, curved body is free to make
    lenses           lets a body of flat triangles turn in a cylinder or a sphere
    lens_areas       the geometry of those lenses
    round_surface    fits that cylinder or sphere

Two warnings tell of friction that is left:

    support_friction warns of a sliding support that the facets still brake
    spring_friction  warns of a normal spring that brakes a motion along a curve
"""
