# @package _global_
# Tables 2 to 4 of Ahmadi & Martí (2014), with the published figures beside ours.
report: false
jobs:
  - case=14,33,70,84,119,135 radiality=parent,dual solver.seed=0,1,2 model=lpf solver=highs
    solver.branching=solver
