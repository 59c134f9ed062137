"""The solver on MPI ranks.

`Problem` uses this package when it is given operators or arrays of pylops-mpi. Importing the
package does not import MPI, but importing its modules does.
"""

from __future__ import annotations

import os

__all__ = ["launched"]

# What MPICH and Intel MPI, Open MPI, MVAPICH and Slurm's srun tell the processes that they start.
_RANK_AND_SIZE = (
    ("PMI_RANK", "PMI_SIZE"),
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE"),
    ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
)


def launched() -> tuple[int, int]:
    """Find this process's rank and the number of ranks, without importing MPI.

    They are read from the environment variables of MPICH, Intel MPI, Open MPI, MVAPICH and Slurm.

    Returns
    -------
    rank, size : int
        They are 0 and 1 if no launcher, such as `mpiexec` or `srun`, started the process.
    """
    for names in _RANK_AND_SIZE:
        rank, size = (os.environ.get(name, "") for name in names)
        if rank.isdecimal() and size.isdecimal():
            return int(rank), int(size)
    return 0, 1
