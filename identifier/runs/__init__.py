"""Background work: the store of jobs, the queue, the workers and sweeps."""
