"""Synthetic studies whose true conditional quantiles are known. None of this is real data."""

from bayes_cq.simulate.evaluation import evaluate
from bayes_cq.simulate.farms import Farm, farm
from bayes_cq.simulate.feed_intake import sows
from bayes_cq.simulate.park import paper
from bayes_cq.simulate.study import Study

__all__ = ["Farm", "Study", "evaluate", "farm", "paper", "sows"]
