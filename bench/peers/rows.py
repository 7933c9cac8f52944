"""Usage: rows.py JOB_JSON

The crappie model as a NumPyro user would write it, fish by fish, with two chains on two cores. It prints the
seconds and the draws as JSON, under the names that the JAGS model has.
"""

import json
import sys
import time
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import distributions as dist
from numpyro.infer import MCMC, NUTS, init_to_value

import jaxgrowth as jg


def model(data):
    vague = dist.Normal(0, 100)
    mean_Linf, mean_log_cv = numpyro.sample("mean_Linf", vague), numpyro.sample("mean_log_cv", vague)
    tau_Linf, tau_cv, k = (numpyro.sample(name, dist.Gamma(1, 1)) for name in ("tau_Linf", "tau_cv", "k"))
    beta = numpyro.sample("beta", vague.expand([5]))
    threshold = numpyro.sample("threshold", dist.TruncatedNormal(0.49, 300**-0.5, low=0))
    angled = slice(int(data["trawled"]), None)
    cap = numpyro.sample("cap", dist.TruncatedNormal(0, 100, high=data["size"][angled].min()))
    with numpyro.plate("cohorts", int(data["cohorts"])):
        Linf = numpyro.sample("Linf", dist.Normal(mean_Linf, tau_Linf**-0.5))
        log_cv = numpyro.sample("log_cv", dist.Normal(mean_log_cv, tau_cv**-0.5))

    hinge = jnp.maximum(data["temp"] - threshold, 0)
    phi = beta[:4] @ jnp.stack([data["density"], data["chlorophyll"], data["level"], hinge])
    lengths = jg.curves.cohort_lengths(Linf, k + beta[4] * data["temp"], jnp.exp(phi), data["hatch"], 1 / 12)
    cohort = data["cohort"] - 1
    mean = lengths[cohort, data["hatch"][cohort] + data["age"]]
    sd = mean * jnp.exp(log_cv)[cohort]
    numpyro.sample("size", dist.Normal(mean, sd), obs=data["size"])
    numpyro.factor("truncation", -jax.scipy.special.log_ndtr((mean - cap)[angled] / sd[angled]).sum())


def main(path):
    numpyro.set_host_device_count(2)
    numpyro.enable_x64()
    job = json.loads(Path(path).read_text())
    data, inits = (
        {name: np.asarray(value) for name, value in job[part].items()} for part in ("data", "inits")
    )
    began = time.perf_counter()
    kernel = NUTS(lambda: model(data), init_strategy=init_to_value(values=inits))
    sampler = MCMC(
        kernel, num_warmup=job["warmup"], num_samples=job["draws"], num_chains=2, progress_bar=False
    )
    sampler.run(jax.random.key(0))
    draws = jax.block_until_ready(sampler.get_samples(group_by_chain=True))
    seconds = time.perf_counter() - began
    draws |= {f"beta[{j + 1}]": draws["beta"][..., j] for j in range(5)}
    chains = [{name: v[i].tolist() for name, v in draws.items() if v.ndim == 2} for i in range(2)]
    print(
        json.dumps(
            {"version": f"NumPyro {numpyro.__version__}", "runs": [{"seconds": seconds, "chains": chains}]}
        )
    )


if __name__ == "__main__":
    main(sys.argv[1])
