"""The search: branch exchange, cutting planes, and the solvers."""
