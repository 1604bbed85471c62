# @package _global_
# The least loss against the number of switches that may change state.
report: false
jobs:
  - max_switchings=0,2,4,6,8,10,12,16,null
