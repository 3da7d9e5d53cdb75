// Half of a section through crust and mantle, in m. Make the mesh with: gmsh -2 crust.geo
width = 400e3; moho = -30e3; base = -300e3;
Point(1) = {0, base, 0, 35e3};  Point(2) = {width, base, 0, 50e3};
Point(3) = {width, moho, 0, 20e3}; Point(4) = {width, 0, 0, 20e3};
Point(5) = {0, 0, 0, 6e3};      Point(6) = {0, moho, 0, 6e3};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 5};
Line(5) = {5, 6}; Line(6) = {6, 1}; Line(7) = {6, 3};
Curve Loop(1) = {7, 3, 4, 5};  Plane Surface(1) = {1};
Curve Loop(2) = {1, 2, -7, 6}; Plane Surface(2) = {2};
Physical Surface("crust") = {1};
Physical Surface("mantle") = {2};
Physical Curve("surface") = {4};
Physical Curve("axis") = {5, 6};
Physical Curve("far side") = {2, 3};
Physical Curve("base") = {1};
