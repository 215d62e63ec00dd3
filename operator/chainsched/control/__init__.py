"""The operator: watches, admission, pods, rebalancing, leadership, the extender and metrics."""
