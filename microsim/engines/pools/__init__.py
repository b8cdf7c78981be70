"""Where `in_order` can send tasks besides plain threads: to a cluster, and through checkpoints."""
