// A quarter of a tube's cross-section, in mm. Make the mesh with: gmsh -2 tube.geo
a = 10; b = 20;
Point(1) = {0, 0, 0};
Point(2) = {a, 0, 0, 0.4}; Point(3) = {b, 0, 0, 1.2};
Point(4) = {0, b, 0, 1.2}; Point(5) = {0, a, 0, 0.4};
Line(1) = {2, 3}; Circle(2) = {3, 1, 4}; Line(3) = {4, 5}; Circle(4) = {5, 1, 2};
Curve Loop(1) = {1:4}; Plane Surface(1) = {1};
Physical Surface("polymer") = {1};
Physical Curve("bore") = {4};
Physical Curve("outside") = {2};
Physical Curve("cuts") = {1, 3};
