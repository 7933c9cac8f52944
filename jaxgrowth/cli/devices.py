"""`jaxgrowth devices`."""

import typer

from jaxgrowth.cli import options
from jaxgrowth.cli.common import plain_errors, print_json


def devices(as_json: options.Json = False) -> None:
    """List the devices that fits can run on."""
    from jaxgrowth.laplace.devices import INSTALL, describe_devices

    with plain_errors():
        found = describe_devices()
    if as_json:
        print_json(found)
        return
    typer.echo(f"JAX {found['jax']}, {found['cores']} CPU cores. The default is {found['default']}.")
    for device in found["devices"]:
        memory = f", {device['memory'] / 1e9:.1f} GB" if device["memory"] else ""
        typer.echo(f"{device['platform']}:{device['id']}  {device['kind']}{memory}")
    if all(device["platform"] == "cpu" for device in found["devices"]):
        typer.echo(f"No GPU was found. {INSTALL}")
