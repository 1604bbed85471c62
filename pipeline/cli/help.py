"""The text of --help. The options come from conf/, a user's own included."""

from pipeline.cli.arguments import GROUPS
from pipeline.cli.composer import Composer

HELP = """\
Find the radial state of a distribution network with the least loss, and prove it.

  python -m pipeline case=119 radiality=dual             one run
  python -m pipeline case=file case.path=my_feeder/      your own: tables, MATPOWER or pandapower
  python -m pipeline case.path=master.dss                an unbalanced feeder from OpenDSS
  python -m pipeline -m case=33,119 solver.seed=0,1,2    a sweep; add hydra/launcher=joblib
  python -m pipeline +experiment=budget case=33          a whole study
  python -m pipeline.compare                             tables and plots of the last sweep
  python -m pipeline.audit case=9 radiality=parent       does a formulation admit a non-tree?
  mlflow ui --backend-store-uri sqlite:///outputs/mlflow.db

Groups (the default has a star)
{groups}

Keys, with their defaults
  case.base_kv=null  case.base_mva=null  case.source=[]  case.columns.NAME=HEADING
                            what your file leaves out, as in case.columns.p_kw=Wirklast
  case.switchable=switches  in an OpenDSS model; or lines, which frees every line
  solver.time_limit=300     seconds; this or Ctrl-C stops with the best checked answer
  solver.mip_gap=1e-4       the relative gap that counts as a proof
  solver.branching=auto     with HiGHS, our own search tree; or solver, for that of HiGHS
  solver.threads=null  solver.seed=0  solver.options.NAME=VALUE
  limits.v_min=0.9  limits.v_max=1.1  limits.max_loading=1.0  limits.max_angle_deg=6
  limits.widen=false        where no state keeps the limits, widen them to the least bad one
  substations=keep          transformers and the grid above them stay as they are; or free
  max_switchings=null       the most switches that may change state
  switching_cost=0          the price of each, in kW
  locked=[]                 branches that keep their state, as in locked=[7,9]
  outage=[]                 branches that are out: restore the most load, then the least loss
  scenarios=null            load levels or a time series, or profiles for a SimBench net's own:
                            minimise the energy lost over them
  scenario_minutes=null     average a time series to this step; profiles default to 60
  scenario_unit=null        of its columns that state none: factor, percent, kw or mw
  reduce=true               shrink the network before solving
  enumerate_states=true     where the solver stalls and the states are few, check them all
  report=true               write report.html
  resume=false              in a sweep, skip the jobs that are already finished
  tracking.enabled=true  tracking.experiment=reconfiguration  hydra.run.dir=outputs/DATE/TIME

Flags
  -m                  sweep over the values given as a,b,c or range(start,stop)
  --config-dir DIR    your own options, such as DIR/radiality/mine.yaml with DIR/mine.py
  --cfg job           print the config and stop; --hydra-help lists Hydra's other flags

The exit code is 0 with an answer, 1 without one, 2 for bad input and 3 for a crash."""


def help_text(composer: Composer) -> str:
    defaults = composer.compose([]).hydra.runtime.choices
    lines = []
    for group in GROUPS:
        names = [name + "*" * (name == defaults.get(group)) for name in composer.options(group)]
        lines.append(f"  {'+' * (group == 'experiment') + group:<13}{' '.join(names)}")
    return HELP.format(groups="\n".join(lines))
