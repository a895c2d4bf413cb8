"""From one person's files to tables, a result file and a report."""

from argparse import Namespace
from functools import partial
from pathlib import Path

import mne

from ..inverse._operator import apply_ecdmtl
from ..result._anatomy import check_subject
from ..viz._report import add_to_report
from ._console import announce
from ._files import read_forward, read_noise_cov
from ._inputs import fit_template, read_response
from ._labels import read_labels
from ._output import TEMPLATE, check_destinations, deliver
from ._parser import method_options


def run(args: Namespace) -> None:
    """Print what was tested and what was found, and write the files asked for."""
    options = method_options(args)
    _check_arguments(args)
    response = read_response(args.data, args)
    cov_path = args.cov or args.noise_cov
    noise_cov = None if cov_path is None else read_noise_cov(cov_path)
    forward, subjects_dir, head = _find_head(args, response.data.info)
    if args.labels:
        options["labels"] = read_labels(args.labels, args.subjects_dir, forward["src"])

    inputs = {"evoked": response.data, "forward": forward, "noise_cov": noise_cov}
    inputs["contrast"] = response.contrast
    _, result = apply_ecdmtl(
        **inputs, **options, return_result=True, verbose=announce()
    )
    heading = f"Condition: {response.description}\nHead: {head}"
    fill_report = partial(add_to_report, **inputs)
    deliver(args, result, heading, subjects_dir, args.data.name, fill_report)


def _check_arguments(args: Namespace) -> None:
    if args.cov is not None and args.noise_cov is not None:
        raise ValueError("COV and --noise-cov are both given. Leave out one.")
    if (args.foci or args.tracks) and vars(args).get("scores") == "nodewise":
        raise ValueError(
            "Nodewise scores give no foci and no tracks. Save their regions with --csv."
        )
    check_destinations(args)


def _find_head(args: Namespace, info: mne.Info) -> tuple[mne.Forward, Path | None, str]:
    """Return the forward, the folder of its subject, and where the head is from."""
    if args.forward is None:
        head = fit_template(info, args)
        return head.forward, head.subjects_dir, TEMPLATE
    forward = read_forward(args.forward)
    if args.subjects_dir is not None:
        check_subject(forward, args.subjects_dir)
    return forward, args.subjects_dir, str(args.forward)
