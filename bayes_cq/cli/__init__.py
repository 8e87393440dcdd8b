"""The ``bayes-cq`` command."""
