"""What holds a body: the unknowns that supports fix, and the rigid motions that stay free.

Start at `restraint.py`, which puts the parts together.

    restraint         all that holds one body
    supports          what a step asks of the supports, of facets and at points alike
    fixed             turns the supports of facets into fixed unknowns
    point_supports    turns the supports at points into constraints
    at_points         what the supports of facets already hold at a point
    anchors           the statics of a body that stands on points
    sliding           what the others ask of the supports along the normal of a curve
    faceted/          the answers for flat facets. All that makes up for them is in there

Which rigid motions are free, and what becomes of them:

    rigid             rigid motions, and the record of a free one
    holds             where, and in which directions, a support or a spring holds the body
    connected_pieces  the separate pieces of a mesh, and how the holds resist their motions
    motion_names      names the free motions, as in "rotation about z through (0, 0, 0)"
    free_body         refuses the free motions, or removes them
    resultants        the net forces and moments of the loads on the free motions
    balance           checks that the loads drive no free motion

Checks of the user's conditions:

    conflicts         no two supports may contradict each other
    agreement         whether two supports prescribe the same motion
    crowded_points    a cell must be able to follow all the points that are held in it
    lost_loads        no support may cancel a load
    directions        what `conflicts` and `lost_loads` share
"""
