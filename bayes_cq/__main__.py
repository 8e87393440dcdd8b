"""``python -m bayes_cq`` is the ``bayes-cq`` command."""

import sys

from bayes_cq.cli.app import program

if __name__ == "__main__":
    sys.exit(program())
