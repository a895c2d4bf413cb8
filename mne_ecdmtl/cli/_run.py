"""From one person's files to tables, a result file and a report."""

from argparse import Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import mne

from .._prepare.oscillations import as_passband
from ..inverse import apply_ecdmtl, apply_ecdmtl_power
from ..result._anatomy import check_subject
from ..viz._report import add_to_report
from ._conditions import Selection
from ._console import announce
from ._files import read_forward, read_noise_cov
from ._inputs import fit_template, read_response
from ._labels import read_labels
from ._output import TEMPLATE, check_destinations, deliver
from ._parser import EXPERT_OPTIONS, method_options


def run(args: Namespace) -> None:
    """Print what was tested and what was found, and write the files asked for."""
    options = method_options(args)
    _check_arguments(args)
    response = read_response(args.data, args)
    if args.band is not None:
        options |= _band_options(args, response)
    cov_path = args.cov or args.noise_cov
    noise_cov = None if cov_path is None else read_noise_cov(cov_path)
    forward, subjects_dir, head = _find_head(args, response.info)
    if args.labels:
        options["labels"] = read_labels(args.labels, args.subjects_dir, forward["src"])

    data, inputs = response.data, {"forward": forward, "contrast": response.contrast}
    analyse: Callable[..., Any] = apply_ecdmtl_power
    if args.band is None:
        analyse, inputs["noise_cov"] = apply_ecdmtl, noise_cov
    _, result = analyse(
        data, **inputs, **options, return_result=True, verbose=announce()
    )
    heading = f"Condition: {response.description}\nHead: {head}"
    fill_report = partial(add_to_report, evoked=data, **inputs)
    deliver(args, result, heading, subjects_dir, args.data.name, fill_report)


def _check_arguments(args: Namespace) -> None:
    if args.cov is not None and args.noise_cov is not None:
        raise ValueError("COV and --noise-cov are both given. Leave out one.")
    if (args.foci or args.tracks) and vars(args).get("scores") == "nodewise":
        raise ValueError(
            "Nodewise scores give no foci and no tracks. Save their regions with --csv."
        )
    if args.band is not None:
        unused = {"a noise covariance": args.cov or args.noise_cov}
        unused |= {f"--{x.replace('_', '-')}": x in args for x in EXPERT_OPTIONS}
        if given := [name for name, value in unused.items() if value]:
            raise ValueError(
                f"With --band, leave out {' and '.join(given)}: the trials tell the "
                "noise of their power, which has only the default test."
            )
    check_destinations(args, [args.data, args.forward, args.cov, args.noise_cov])


def _band_options(args: Namespace, response: Selection) -> dict[str, Any]:
    """Return the keywords for power, before any time is spent on a head."""
    if not isinstance(response.data, mne.BaseEpochs):
        raise ValueError(
            f"--band needs epochs, and {args.data} holds averages, from which a rhythm "
            "vanishes. Pass the -epo.fif file."
        )
    if args.baseline is None and response.contrast is None:
        raise ValueError(
            "--band needs something to compare the power with. Give --contrast two "
            "conditions, or --baseline a span, such as: -1 0."
        )
    fmin, fmax = args.band
    as_passband(fmin, fmax, response.info, response.data.get_data(copy=False))
    return {"fmin": fmin, "fmax": fmax, "baseline": args.baseline}


def _find_head(args: Namespace, info: mne.Info) -> tuple[mne.Forward, Path | None, str]:
    """Return the forward, the folder of its subject, and where the head is from."""
    if args.forward is None:
        head = fit_template(info, args)
        return head.forward, head.subjects_dir, TEMPLATE
    forward = read_forward(args.forward)
    if args.subjects_dir is not None:
        check_subject(forward, args.subjects_dir)
    return forward, args.subjects_dir, str(args.forward)
