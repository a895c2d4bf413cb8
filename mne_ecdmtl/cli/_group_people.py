"""People whose inputs stay on disk until they are needed."""

import hashlib
from argparse import Namespace
from functools import lru_cache, partial
from importlib.metadata import version
from pathlib import Path

import joblib
import mne

from .._prepare.trials import as_recording
from .._storage import writing
from ..group._people import Inputs, Person, naming
from ._console import say
from ._files import read_forward, read_noise_cov
from ._group_files import Files
from ._inputs import fit_template, leave_out_strays, read_response

_SELECTION = "condition", "contrast", "baseline", "montage"


def make_people(
    study: list[Files], args: Namespace
) -> tuple[list[Person], dict[str, str]]:
    """Return the people, and by name a digest of the files that were named."""
    forwards = [each.forward for each in study if each.forward is not None]
    if not forwards:
        forwards = _fit_templates(study, args)
    digest, people, keys = lru_cache(_digest), [], {}
    montage = Path(args.montage or "").expanduser()
    selection = [vars(args)[name] for name in _SELECTION]
    for files, forward in zip(study, forwards, strict=True):
        paths = files.data, forward, files.noise_cov, montage
        with naming(files.name):
            digests = [path and digest(path) for path in paths]
        keys[files.name] = joblib.hash((digests, selection, version("mne-ecdmtl")))
        read = partial(_read_forward, forward, digest(forward))
        people.append(Person(files.name, partial(_read_inputs, files, args), read))
    return people, keys


def _read_inputs(files: Files, args: Namespace) -> Inputs:
    response = read_response(files.data, args)
    if files.forward is None:
        leave_out_strays(response.data.info, vars(args).get("picks"))
    noise_cov = None if files.noise_cov is None else read_noise_cov(files.noise_cov)
    return as_recording(response.data, response.contrast), noise_cov


@lru_cache(1)
def _read_forward(path: Path, _digest: str) -> mne.Forward:
    """Read a forward, only once for the people who share it."""
    return read_forward(path)


def _digest(path: Path) -> str:
    if not path.is_file():
        return ""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _fit_templates(study: list[Files], args: Namespace) -> list[Path]:
    """Put the template under each distinct set of sensors, once all files are read."""
    infos = []
    for files in study:
        with naming(files.name):
            infos.append(read_response(files.data, args).data.info)
    options, paths = (vars(args).get("picks"), args.fit_sensors), []
    for files, info in zip(study, infos, strict=True):
        path = args.cache / f"template-{_sensors_digest(info, options)}-fwd.fif"
        if not path.is_file():
            say(f"Fitting the template head to the sensors of {files.name}.")
            with naming(files.name):
                head = fit_template(info, args)
            with writing(path, overwrite=True) as draft:
                mne.write_forward_solution(draft, head.forward)
        paths.append(path)
    return paths


def _sensors_digest(info: mne.Info, options: object) -> str:
    channels = [
        (x["ch_name"], int(x["kind"]), int(x["coil_type"]), x["loc"].tolist())
        for x in info["chs"]
    ]
    points = [(int(x["kind"]), x["r"].tolist()) for x in info["dig"] or ()]
    helmet = info["dev_head_t"] and info["dev_head_t"]["trans"].tolist()
    facts = channels, points, helmet, sorted(info["bads"]), options
    return hashlib.sha256(repr((facts, version("mne-ecdmtl"))).encode()).hexdigest()[
        :16
    ]
