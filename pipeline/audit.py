"""python -m pipeline.audit"""

from pipeline.cli.auditing import main
from pipeline.cli.entry import exit_with

if __name__ == "__main__":
    exit_with(main)
