# The types and the other defaults are in pipeline/cli/schema.py. `--cfg job` prints them all.
defaults:
  - schema
  - _self_
  - case: "33"
  - radiality: dual
  - model: distflow
  - load_model: constant_power
  - solver: auto
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

hydra:
  run:
    dir: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S}
  sweep:
    dir: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S}-sweep
