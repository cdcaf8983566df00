"""MPI: the ranks, their shared memory, and the pool that shares out work among them."""
