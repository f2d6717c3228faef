"""Join the processes of a distributed command."""

import os
from typing import Annotated

import typer

Coordinator = Annotated[
    str | None,
    typer.Option(metavar="HOST:PORT", help="Where process 0 listens; not needed under SLURM."),
]
Processes = Annotated[int | None, typer.Option(min=1, help="How many processes there are.")]
ProcessId = Annotated[int | None, typer.Option(min=0, help="The number of this one, from 0.")]

_SECONDS_UNTIL_LOST = 30


def join_cluster(
    distributed: bool, coordinator: str | None, processes: int | None, process_id: int | None
) -> bool:
    """Whether this is the first process, which writes the results."""
    given = [option is not None for option in (coordinator, processes, process_id)]
    if not distributed:
        if any(given):
            raise ValueError("--coordinator, --processes and --process-id need --distributed.")
        return True
    if not all(given) and "SLURM_PROCID" not in os.environ:
        raise ValueError(
            "--distributed needs to run under SLURM's srun, or to be given --coordinator, "
            "--processes and --process-id."
        )
    if coordinator is not None and not coordinator.rpartition(":")[2].isdecimal():
        raise ValueError(f"--coordinator must be HOST:PORT, got {coordinator!r}.")
    if processes is not None and process_id is not None and process_id >= processes:
        raise ValueError(f"--process-id must be below --processes, {processes}; got {process_id}.")

    import jax

    # That service would take the signal of `kill` for itself. A store needs no warning to resume.
    jax.config.update("jax_enable_preemption_service", False)
    jax.distributed.initialize(
        coordinator,
        processes,
        process_id,
        # Naming the method keeps JAX from probing for clouds.
        cluster_detection_method="slurm" if "SLURM_PROCID" in os.environ else "deactivate",
        coordinator_bind_address=coordinator,
        heartbeat_timeout_seconds=_SECONDS_UNTIL_LOST,
        shutdown_timeout_seconds=_SECONDS_UNTIL_LOST,  # so that one that fails ends the others
    )
    return jax.process_index() == 0
