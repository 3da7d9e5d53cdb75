// A quarter of a section through a ball of salt, in m. Make the mesh with: gmsh -2 cavern.geo
a = 40; b = 240;
Point(1) = {0, 0, 0};
Point(2) = {a, 0, 0, 3}; Point(3) = {b, 0, 0, 50};
Point(4) = {0, b, 0, 50}; Point(5) = {0, a, 0, 3};
Line(1) = {2, 3}; Circle(2) = {3, 1, 4}; Line(3) = {4, 5}; Circle(4) = {5, 1, 2};
Curve Loop(1) = {1:4}; Plane Surface(1) = {1};
Physical Surface("salt") = {1};
Physical Curve("equator") = {1};
Physical Curve("far") = {2};
Physical Curve("wall") = {4};
