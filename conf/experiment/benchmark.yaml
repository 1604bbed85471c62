# @package _global_
# Time, gap and memory from 33 to 10,476 nodes, and the speed-up over the paper's model.
report: false
jobs:
  - case=33,84,119,135 model=distflow solver=highs solver.time_limit=120
  - case=33,84 model=miqcp solver=scip solver.time_limit=120
  - case=202,880 model=distflow solver=highs solver.time_limit=60
  - case=417,533 model=distflow solver=highs solver.time_limit=120
  - case=10476 model=distflow solver=highs solver.time_limit=300
