"""What a mesh stands for: a solid, or a section of one."""
