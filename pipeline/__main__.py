"""python -m pipeline case=119 radiality=dual"""

from pipeline.cli.entry import exit_with
from pipeline.cli.main import main

if __name__ == "__main__":
    exit_with(main)
