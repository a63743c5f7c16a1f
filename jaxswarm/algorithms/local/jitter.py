"""Telling from probes that values jitter by more than their rounding.

A solver's tolerance or a result in float32 does that. Probes that stray from the model may also
have met a sharp feature, so they only raise a suspicion. Far shorter ones then decide: jitter stays
as large, and a feature's effect shrinks.
"""

import jax.numpy as jnp
from jax import Array

from jaxswarm.algorithms.local.differences import Probes

# In times the model's curvature: what it cannot explain, and what a probe that shows nothing hides.
_ODD, _UNSEEN = 10, 1000
_LOST = 100  # times the rounding that was expected
_SHORTER, _AS_LARGE = 1e-3, 1 / 3


def share_of_length(jitter: Array) -> Array:
    """For the next probes. A negative jitter is only suspected."""
    return jnp.where(jitter < 0, _SHORTER, jnp.ones_like(jitter))


def seen(
    jitter: Array,
    rounding: Array,
    probes: Probes,
    rises: Array,
    bend: Array,
    is_free: Array,
    is_stuck: Array,
) -> Array:
    """The jitter in which these probes were lost, or 0. `jitter` is what was known before."""
    is_felt = is_free & jnp.stack(jnp.split(rises != 0, 2)).any(0)
    strays = jnp.mean(jnp.abs(bend) * probes.near**2, where=is_felt) / 2
    hidden = _UNSEEN * jnp.mean(probes.near**2, where=is_free) / 2
    is_swamped = 4 * (is_felt & (jnp.abs(bend) > _ODD)).sum() >= 3 * is_felt.sum()
    # A kink bends only upwards, but so does jitter where a search is stuck on a low value.
    is_swamped &= (is_felt & ((bend < -_ODD) | is_stuck)).any()
    news = jnp.where(is_felt.any(), jnp.where(is_swamped, -strays, 0), hidden)
    news = jnp.where(jnp.isfinite(news) & (jnp.abs(news) > _LOST * rounding), news, 0)
    is_confirmed = ~is_felt.any() | (strays > _AS_LARGE * -jitter)
    return jnp.where(jitter < 0, jnp.where(is_confirmed, -jitter, 0), news)
