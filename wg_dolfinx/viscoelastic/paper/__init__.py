"""The scheme of Xiao, Zhu and Xie: its forms in UFL, and its problem."""
