name: gurobi
