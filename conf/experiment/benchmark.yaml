# @package _global_
# Time, gap and memory from 33 to 90,000 nodes, and the speed-up over the paper's model.
# examples/benchmark/make_inputs.py writes the files in outputs/benchmark.
report: false
jobs:
  - case=33,84,119,135 model=distflow solver=highs solver.time_limit=120
  - case=33,84 model=miqcp solver=scip solver.time_limit=120
  - case=202,880 model=distflow solver=highs solver.time_limit=60
  - case=417,533 model=distflow solver=highs solver.time_limit=120
  - case=10476 model=distflow solver=highs solver.time_limit=300
  # Generation, and limits that bind.
  - case=file case.path=outputs/benchmark/oberrhein.json model=distflow solver=highs
    solver.time_limit=120
  - case=119 limits.v_min=0.935 model=distflow solver=highs solver.time_limit=30
  - case=file case.path=outputs/benchmark/schutterwald.json limits.v_min=0.88
    limits.max_loading=1.1 model=distflow solver=highs solver.time_limit=60
  # Load levels, and a year by the hour.
  - case=file case.path=outputs/benchmark/solar scenarios=outputs/benchmark/solar/levels.csv
    model=distflow solver=highs solver.time_limit=120
  - case=119 scenarios=outputs/benchmark/solar/levels.csv model=distflow solver=highs
    solver.time_limit=20
  - case=33 scenarios=outputs/benchmark/year.csv model=distflow solver=highs solver.time_limit=30
  - case=file case.path=outputs/benchmark/rural.json scenarios=profiles model=distflow solver=highs
    solver.time_limit=120
  # Many nodes on three loops.
  - case=file case.path=outputs/benchmark/line10000,outputs/benchmark/tree10000 model=distflow
    solver=highs solver.time_limit=30
  - case=file case.path=outputs/benchmark/line90000,outputs/benchmark/tree90000 model=distflow
    solver=highs solver.time_limit=30
