name: scip
