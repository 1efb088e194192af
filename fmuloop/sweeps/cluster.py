"""Do a sweep's runs on a Dask cluster."""

import threading
from collections.abc import Generator, Sequence

from cosim.errors import InputError, RunError
from fmuloop.scenario.source import Source
from fmuloop.sweeps.job import Finding, perform
from fmuloop.sweeps.parcel import Parcel

_CONNECT_SECONDS, _WORKER_SECONDS = 10, 60
# Foreign FMUs and CasADi's expressions are not safe across threads, so a worker does one run at a time.
_ONE_AT_A_TIME = threading.Lock()


def perform_on_cluster(
    sources: Sequence[Source], parcel: Parcel, scheduler: str
) -> Generator[tuple[int, Finding], None, None]:
    """The index and the finding of each source, as they finish. Dask gives the runs of a lost worker to another."""
    try:
        from distributed import Client, KilledWorker, as_completed
    except ImportError:
        raise InputError("a cluster needs Dask. Install fmuloop with its `cluster` extra.", "--scheduler") from None
    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {scheduler} ({error}).", "--scheduler") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except TimeoutError:
            raise RunError(f"The scheduler has no worker. Start some with: dask worker {scheduler}") from None
        # As a task, and not as scattered data, the parcel outlives the worker that first held it.
        shared = client.submit(_itself, parcel, pure=False)
        runs = client.map(_perform, [parcel.portable(source) for source in sources], parcel=shared, pure=False)
        indices = {run.key: index for index, run in enumerate(runs)}
        for run in as_completed(runs, loop=client.loop):
            try:
                finding = run.result()
            except KilledWorker:
                finding = Finding.of_crash("its worker died")
            except Exception as error:
                raise RunError(
                    f"The cluster failed: {error!r}. Do all workers have this version of fmuloop?"
                ) from error
            yield indices[run.key], finding


def _itself(parcel: Parcel) -> Parcel:
    return parcel


def _perform(source: Source, parcel: Parcel) -> Finding:
    with _ONE_AT_A_TIME:
        return perform(parcel.unpacked(source))
