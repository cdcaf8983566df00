"""What keeps a run alive on a cluster: ranks, the pool of work, the run's folder, checkpoints and progress."""
