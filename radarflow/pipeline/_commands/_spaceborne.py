"""Run a spaceborne job: the study, its figures, its table and its test signal."""

from pathlib import Path

import xarray as xr

from radarflow._errors import check_free
from radarflow._storage.stores import check_target, write_store
from radarflow.io import write_sigmf
from radarflow.pipeline._progress import progress_bar
from radarflow.plot import accuracy_figure
from radarflow.spaceborne import Job, run_study, window_of

_FILES = ("study.zarr", "figure-3.png", "figure-4.png", "signal.sigmf-meta", "signal.sigmf-data")
_COLUMNS = ["simulated", "sampling_error", "perturbation", "cramer_rao", "noise_limit"]


def run_job(job: Job, directory: Path, overwrite: bool) -> str:
    """Write the job's files, and return its tables."""
    store, third, fourth, signal, _ = paths = [directory / name for name in _FILES]
    check_free(paths, overwrite)
    check_target(store, "study", overwrite)
    with progress_bar("batches of trials", True) as update:
        study = run_study(job, update)
    title = f"Generator: {job.generator}"
    figures = {
        third: ("simulated", title, "cramer_rao"),
        fourth: ("simulated", title, "perturbation"),
    }
    if job.generator == "stream":
        study["simulated_stream"] = study["simulated"]
    elif job.compare_generators and job.pair_repetition is None:
        with progress_bar("batches of the stream", True) as update:
            streamed = run_study(job.model_copy(update={"generator": "stream"}), update)
        study["simulated_stream"] = streamed["simulated"]
        figures[third] = ("simulated_stream", "Joined Rice segments", "perturbation")
    write_store(study, store, "study", overwrite)
    for path, (name, label, theory) in figures.items():
        accuracy_figure(study, name=name, title=label, theory=theory).savefig(path, dpi=120)

    sections = [_table(study[[*_COLUMNS, "perturbation_fails", "cramer_rao_fails", "is_noise"]])]
    if job.accuracy is not None:
        sections += [
            f"Pulse intervals that reach {job.accuracy:g} m/s:\n"
            + _table(window_of(study, job.accuracy, job))
        ]
    if (recording := job.signal) is not None:
        stream = job.stream(recording)
        clipped = write_sigmf(
            stream.blocks(recording.samples),
            signal,
            sample_rate=1 / recording.pulse_interval,
            frequency=job.instrument.frequency,
            datatype=recording.datatype,
            full_scale=(stream.power + stream.noise_power) ** 0.5
            * 10 ** (recording.headroom_db / 20),
            overwrite=overwrite,
        )
        sections += [
            f"{signal}: {recording.samples} samples, {clipped} clipped; the joins lose at most "
            f"{stream.envelope_error(1):.1%} of the lag-1 correlation"
        ]
    return "\n\n".join(sections)


def _table(dataset: xr.Dataset) -> str:
    frame = dataset.to_dataframe().reset_index()
    units = {
        name: v.attrs["units"].replace(" s-1", "/s")
        for name, v in dataset.variables.items()
        if "units" in v.attrs
    }
    frame = frame.rename(columns={name: f"{name}({unit})" for name, unit in units.items()})
    return frame.to_string(index=False, float_format="{:.4g}".format)
