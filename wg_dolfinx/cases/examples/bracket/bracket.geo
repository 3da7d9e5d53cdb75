// An angle bracket with a filleted corner, in mm. Make the mesh with: gmsh -3 bracket.geo
SetFactory("OpenCASCADE");
Box(1) = {0, 0, -40, 60, 24, 40};
// Cut away all but two legs 8 thick, and a fillet of radius 12 between them.
Box(2) = {20, 0, -40, 40, 24, 32};
Box(3) = {8, 0, -40, 52, 24, 20};
Cylinder(4) = {20, 0, -20, 0, 24, 0, 12};
BooleanDifference(5) = {Volume{1}; Delete;}{Volume{2:4}; Delete;};
e = 1e-3;
Physical Volume("bracket") = {5};
Physical Surface("wall") = Surface In BoundingBox{-e, -e, -40 - e, e, 24 + e, e};
Physical Surface("shelf") = Surface In BoundingBox{-e, -e, -e, 60 + e, 24 + e, e};
Mesh.MeshSizeMax = 4.5;
