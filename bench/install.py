"""Install what the benchmarks need, given the arguments of run.py: JAX's CUDA libraries, and the peers."""

import argparse
import importlib.metadata
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).resolve().parent
# By CUDA release, the preferred one first: the oldest driver and compute capability that JAX supports.
NEEDS = {13: (580, 7.5), 12: (525, 5.2)}
QUERY = ("nvidia-smi", "--query-gpu=name,driver_version,compute_cap", "--format=csv,noheader")


def report() -> list[str]:
    """The lines that nvidia-smi prints, one for each card."""
    try:
        done = subprocess.run(QUERY, capture_output=True, text=True)
    except OSError:
        sys.exit(
            "--device gpu needs an NVIDIA driver, but nvidia-smi was not found. Install the driver first."
        )
    if done.returncode or not done.stdout.strip():
        said = (done.stdout + done.stderr).strip() or "nothing"
        sys.exit(
            f"--device gpu needs a working NVIDIA driver, release {NEEDS[12][0]} or later. "
            f"nvidia-smi said: {said}"
        )
    return done.stdout.strip().splitlines()


def supported(cards: list[str]) -> list[int]:
    """The CUDA releases that every card can run. JAX starts them all, so the oldest decides."""
    releases = list(NEEDS)
    for card in cards:
        try:
            name, version, number = (part.strip() for part in card.rsplit(",", 2))
            driver, capability = int(version.partition(".")[0]), float(number)
        except ValueError:
            sys.exit(f"Cannot read a driver version and a compute capability in nvidia-smi's line: {card}")
        releases = [own for own in releases if driver >= NEEDS[own][0] and capability >= NEEDS[own][1]]
        if not releases:
            sys.exit(
                f"JAX needs driver {NEEDS[12][0]} and compute capability {NEEDS[12][1]}, or later ones. "
                f"{name} has driver {version} and compute capability {number}."
            )
    return releases


def install_cuda() -> None:
    """Two releases' plugins would both claim the card, so one that is installed is kept if it will do."""
    releases = supported(report())
    present = [own for own in NEEDS if any(importlib.metadata.distributions(name=f"jax-cuda{own}-plugin"))]
    if unusable := [own for own in present if own not in releases]:
        sys.exit(
            f"JAX's plugin for CUDA {unusable[0]} is installed, but this driver or card needs CUDA "
            f"{releases[0]}. Delete {sys.prefix} if make created it, and run this again."
        )
    release = (present or releases)[0]
    print(f"Installing JAX for CUDA {release}, unless it is there. The download is large.", flush=True)
    package = f"{HERE.parent}[cuda{release}]"
    if subprocess.run([sys.executable, "-m", "pip", "install", "--quiet", "--editable", package]).returncode:
        sys.exit(f"pip could not install the cuda{release} extra, whose libraries exist only for Linux.")


def main() -> None:
    parser = argparse.ArgumentParser(add_help=False)
    parser.add_argument("--device")
    parser.add_argument("--only")
    options = parser.parse_known_args()[0]
    if options.device == "gpu":
        install_cuda()
    if options.only != "devices":  # That case has no peer.
        sys.exit(subprocess.run(["bash", HERE / "install-peers.sh"]).returncode)


if __name__ == "__main__":
    main()
