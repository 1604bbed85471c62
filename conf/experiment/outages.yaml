# @package _global_
# The best restoration after the loss of each closed branch (N-1).
report: false
jobs:
  - outage=*
