# @package _global_
# The best restoration after the loss of each closed branch (N-1).
defaults:
  - override /hydra/launcher: joblib # no times are compared
report: false
jobs:
  - outage=*
