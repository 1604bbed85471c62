"""python -m pipeline.audit case=9 radiality=parent

Ask the solver whether a radiality formulation admits a state that is not a tree on a network.
It writes audit.json and a drawing. The keys case, radiality, solver and hydra.run.dir, and the
flag --config-dir, are those of `python -m pipeline --help`.
"""

from pipeline.cli import folders
from pipeline.cli.arguments import parse, read_flags, require_single
from pipeline.cli.composer import Composer, plain_config
from pipeline.cli.terminal import say


def main(arguments: list[str]) -> int:
    flags = read_flags(arguments)
    if flags.help:
        print(__doc__)
        return 0
    composer = Composer(flags.config_dir, flags.config_name)
    composed = composer.compose(require_single(parse(flags.overrides), "An audit takes one."))
    config = plain_config(composed)

    from pipeline.auditing.audit import audit
    from pipeline.study.inputs import formulation_of, network_of

    network, formulation = network_of(config), formulation_of(config)
    folder = folders.claim(composed, "run")
    finding = audit(network, formulation, config["radiality"]["name"], config["solver"], folder)
    say("\n".join([finding["message"], *finding["notes"]]))
    say(f"Files: {folders.short(folder)}")
    return 0
