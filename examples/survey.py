"""Growth by sex, and the cohorts that grew fastest, in a simulated walleye survey."""

import jaxgrowth as jg

fish = jg.datasets.simulate_lake_erie(20_000)
curve = "length_cm ~ von_bertalanffy(age)"

pooled = jg.fit(jg.Model(curve, family="lognormal"), fish)
mixed = jg.fit(jg.Model(curve, "K ~ C(sex) + (1|basin) + (1|cohort)", family="lognormal"), fish)
print(mixed)
print(f"\nSex, basin and cohort lower the AIC by {pooled.aic - mixed.aic:,.0f}.")

cohorts = mixed.random_effects.query("grouping == 'cohort'")
print("\nThe fastest-growing cohorts, as effects on log K:")
print(cohorts.nlargest(5, "estimate")[["level", "estimate", "sd"]].to_string(index=False))
