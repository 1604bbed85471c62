# @package _global_
# `dual` against `parent` on the model of Ahmadi & Martí (2014) as printed.
report: false
jobs:
  - case=33,70,84 radiality=parent,dual solver.seed=0,1,2 model=miqcp solver=scip
