"""The same work on the chosen device and on the CPU: whether the answers agree, and which is quicker."""

import json
import sys
from pathlib import Path

import numpy as np
from processes import HERE, TOLERANCE, agreement, run
from time_devices import WORK

DEVICES = "devices"
STANDARD_ERRORS = 0.01  # the most by which estimates, and their errors, may differ
MONTE_CARLO_ERRORS = 4.5  # the most by which posterior means may differ


def _process(work: str, device: str, seed: int, **variables: str) -> dict:
    printed = run(sys.executable, HERE / "time_devices.py", work, device, seed, **variables)
    return {name: np.array(value) for name, value in json.loads(printed.splitlines()[-1]).items()}


def _compare(found: dict, expected: dict) -> tuple[bool, str]:
    """Whether the answers agree, and the evidence in words. Every fit of these fish should be usable."""
    if not (found["usable"].all() and expected["usable"].all()):
        failed, on_cpu = (np.sum(~own["usable"]) for own in (found, expected))
        return False, f"results DISAGREE: {failed} not usable, and {on_cpu} on the CPU"
    gaps = np.abs(found["estimate"] - expected["estimate"])
    if "ess" in found:
        gap = np.max(gaps / np.sqrt(sum(own["se"] ** 2 / own["ess"] for own in (found, expected))))
        same = bool(gap <= MONTE_CARLO_ERRORS)
        return same, f"posterior means {'agree' if same else 'DISAGREE'} ({gap:.1f} Monte Carlo errors)"
    gap = np.max(np.maximum(gaps, np.abs(found["se"] - expected["se"])) / expected["se"])
    same, loglik = bool(gap <= STANDARD_ERRORS), np.max(np.abs(found["loglik"] - expected["loglik"]))
    words = f"estimates and errors {'agree' if same else 'DISAGREE'} ({gap:.1e} standard errors)"
    return same and bool(loglik <= TOLERANCE), f"{agreement(loglik)}; {words}"


def compare_devices(folder: Path, device: str) -> bool:
    """The two sides' chains have different seeds, since rounding would soon part equal ones anyway."""
    print(
        f"\n{DEVICES}, one run on simulated fish. A ratio is the CPU's time over that of --device {device}."
    )
    agree = True
    for work in WORK:
        found, expected = _process(work, device, 0), _process(work, "cpu", 1, JAX_PLATFORMS="cpu")
        if not str(found["device"]).startswith(device):
            sys.exit(f"The work ran on {found['device']}, although {device} was asked for.")
        same, words = _compare(found, expected)
        agree &= same
        print(f"  {work}")
        for when, own, cpu in zip(("cold", "warm"), found["seconds"], expected["seconds"], strict=True):
            print(f"    {when}: {own:.3f} s on {found['device']}, {cpu:.3f} s on the CPU: {cpu / own:.3g}x")
        print(f"    {words}", flush=True)
    return agree
