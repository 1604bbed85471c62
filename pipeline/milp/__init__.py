"""Mixed-integer programs as matrices, and their solvers. Nothing here knows of grids."""
