// Half of a section through a chamber, in km. Make the mesh with: gmsh -2 magma.geo
depth = 8; a = 1; b = 1.5; far = 200;
Point(1) = {0, -depth, 0};
Point(2) = {0, -depth - a, 0, 0.06}; Point(3) = {a, -depth, 0, 0.06}; Point(4) = {0, a - depth, 0, 0.06};
Point(5) = {0, -depth - b, 0, 0.1}; Point(6) = {b, -depth, 0, 0.1}; Point(7) = {0, b - depth, 0, 0.1};
Point(8) = {0, 0, 0, 1.5}; Point(9) = {far, 0, 0, 60}; Point(10) = {0, -far, 0, 60};
Circle(1) = {2, 1, 3}; Circle(2) = {3, 1, 4}; Circle(3) = {5, 1, 6}; Circle(4) = {6, 1, 7};
Line(5) = {4, 7}; Line(6) = {5, 2}; Line(7) = {7, 8}; Line(8) = {8, 9};
Circle(9) = {9, 8, 10}; Line(10) = {10, 5};
Curve Loop(1) = {1, 2, 5, -4, -3, 6}; Plane Surface(1) = {1};
Curve Loop(2) = {3, 4, 7, 8, 9, 10}; Plane Surface(2) = {2};
Physical Surface("shell") = {1};
Physical Surface("crust") = {2};
Physical Curve("chamber") = {1, 2};
Physical Curve("far") = {9};
