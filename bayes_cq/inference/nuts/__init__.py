"""Full Bayes by NUTS. These modules are slow to import, so they are imported on demand."""
