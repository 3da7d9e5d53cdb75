"""All that makes up for flat facets on a curve.

Only `body.py` imports this folder. The rest of the engine knows two protocols, and the body hands
it the classes that implement them. Cells of another shape need two other classes.

    curves           `FacetedCurves`, the `placement.curves.Curves` of flat facets
    sliding          `FacetedSliding`, their `supports.sliding.Sliding`

These two rest on:

    bends            tells from the angles between facets which of them stand for a curve
    bulges           bounds how much of the true body they cut off
    freedoms         finds the rigid motions that the true, curved body is free to make
    lenses           lets a body of flat triangles turn in a cylinder or a sphere
    lens_areas       the geometry of those lenses
    round_surface    fits that cylinder or sphere

Two warnings tell of friction that is left:

    support_friction warns of a sliding support that the facets still brake
    spring_friction  warns of a normal spring that brakes a motion along a curve
"""
