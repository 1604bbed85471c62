# @package _global_
# Every radiality formulation on the default model.
report: false
jobs:
  - case=33,70,84,119,135 radiality=parent,dual,count,flow,multiflow solver.seed=0,1,2 solver=highs
    solver.branching=solver
