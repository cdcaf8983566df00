"""What an MPI launcher says of the job, read from the environment without importing MPI."""

import os
from typing import NamedTuple

# The variables in which each launcher states the job's size and a process's rank.
_LAUNCHER_VARIABLES = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),  # Open MPI
    ("PMI_SIZE", "PMI_RANK"),  # MPICH and its relatives
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),  # srun
)


class Launch(NamedTuple):
    """The number of processes in the job, and this one's rank among them."""

    size: int
    rank: int


def read_launch() -> Launch:
    """What the launcher claims. Without one, this process is the only rank."""
    for size_variable, rank_variable in _LAUNCHER_VARIABLES:
        size = os.environ.get(size_variable, "")
        rank = os.environ.get(rank_variable, "")
        if size.isdigit() and rank.isdigit():
            return Launch(int(size), int(rank))
    return Launch(size=1, rank=0)
