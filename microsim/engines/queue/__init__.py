"""The queue engine: lives that compete for places, on SimPy.

The user's `places` are checked against the run as `services`. In each replication, `lives` are
drawn in advance, and a `system` plays out those that need a place: each is a `person`, who asks
for it at a `desk`. The `log` of their requests gives the `tables` and the `costs`, and `pooling`
finds the figures that take all the replications together.
"""
