"""A chain's Hessian from a few of its products with vectors, and a test that it is a chain's.

The steps take three colours in turn. A step meets only itself and its two neighbours, which differ in colour,
so a product with a vector that marks one state in every step of one colour gives each row a single entry of
the Hessian. Three products for each state, and one for each variable of the border, therefore give them all.
If distant steps do meet, their entries are added to those of the neighbours, and nothing shows it but a test.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxgrowth.laplace.joint import Latent, Violation
from jaxgrowth.laplace.tridiagonal import Blocks, Tridiagonal

Product = Callable[[Latent], Latent]
# Products are taken together up to this many numbers in all, beyond which their work leaves a CPU's cache.
_AT_ONCE = 2**14
_STIFF = 100  # A state is stiffly held if its SD is this many times its SD given all the other states.


class Bands(NamedTuple):
    """Each step's rows of a symmetric matrix, by the step that the columns belong to; and the border's."""

    before: Blocks
    own: Blocks
    after: Blocks
    border: Float[Array, "border latent"]

    def matrix(self) -> Tridiagonal:
        steps, states, _ = self.own.shape
        coupling, corner = jnp.split(self.border.T, [steps * states])
        below = jnp.concatenate([self.before[1:], jnp.zeros_like(self.before[:1])])
        return Tridiagonal(self.own, below, coupling.reshape(steps, states, len(corner)), corner)


def read_bands(product: Product, latent: Latent, steps: int, states: int) -> Bands:
    """The bands of the matrix that `product` multiplies by. `latent` gives the vectors' size and type."""
    chained, place = steps * states, jnp.arange(len(latent))
    mark = jnp.where(place < chained, place % (3 * states), place - chained + 3 * states)
    count = 3 * states + len(latent) - chained
    # Even short products are quicker one at a time than three at once, which is all that one state needs.
    at_once = 1 if states == 1 else max(1, _AT_ONCE // len(latent))

    def marking(number: Array) -> Latent:
        return product((mark == number).astype(latent.dtype))

    if at_once >= count:
        products = jax.vmap(marking)(jnp.arange(count))
    else:
        # Equal groups share one program. A derivative works each group out again, and so stores none of them.
        groups = math.ceil(count / at_once)
        at_once = math.ceil(count / groups)
        again = jax.checkpoint(marking, prevent_cse=False)
        numbers = jnp.arange(groups * at_once)
        products = jax.lax.map(again, numbers, batch_size=at_once if at_once > 1 else None)[:count]
    by_colour = products[: 3 * states, :chained].reshape(3, states, steps, states).transpose(0, 2, 3, 1)

    def band(offset: int) -> Blocks:
        colour = ((jnp.arange(steps) + offset) % 3)[:, None, None]
        return jnp.where(colour == 0, by_colour[0], jnp.where(colour == 1, by_colour[1], by_colour[2]))

    return Bands(band(-1), band(0), band(1), products[3 * states :])


def find_violation(product: Product, latent: Latent, bands: Bands, sds: Latent) -> Violation:
    """Look for two steps that meet though they are not neighbours, with two more products.

    The first is with an irregular vector, which no lag can alias, and picks the row that the bands predict
    worst. The second reads that row whole, so that the rounding of a long sum is never taken for a violation.
    Entries are measured against the diagonal, so the states' units do not matter. A stiff chain has a vast
    diagonal, beside which an entry may be tiny and yet matter. So they are also measured against the states'
    conditional `sds`, where those are known. NaN counts as no violation.
    """
    steps, states, _ = bands.own.shape
    chained, place = steps * states, jnp.arange(len(latent))
    diagonal = abs(jnp.diagonal(bands.own, axis1=1, axis2=2))
    scale = jax.lax.rsqrt(jnp.where(diagonal > 0, diagonal, 1))
    scale = jnp.fmax(scale, sds[:chained].reshape(steps, states) / _STIFF)

    def largest(entries: Array) -> tuple[Array, Array]:
        sizes = jnp.nan_to_num(abs(entries * scale)).ravel()
        return sizes.argmax(), sizes.max()

    def on_steps(vector: Latent) -> Array:
        return product(vector)[:chained].reshape(steps, states)

    vector = scale * jnp.asarray(np.random.default_rng(0).standard_normal(scale.shape), latent.dtype)
    padded = jnp.pad(vector, ((1, 1), (0, 0)))[:, None]
    predicted = (bands.before * padded[:-2] + bands.own * padded[1:-1] + bands.after * padded[2:]).sum(axis=2)
    row, _ = largest(on_steps(jnp.pad(vector.ravel(), (0, len(latent) - chained))) - predicted)

    distant = abs(jnp.arange(steps) - row // states) > 1
    entries = on_steps(jnp.where(place == row, scale.ravel()[row], 0))
    column, size = largest(jnp.where(distant[:, None], entries, 0))
    return Violation(size > float(jnp.finfo(latent.dtype).eps) ** (2 / 3), jnp.stack([row, column]) // states)
