"""The simulated surveys. The examples' tests show that fits recover the values behind them."""

import pandas as pd
import pytest

import jaxgrowth as jg

SIMULATORS = {
    "lake_erie": lambda *arguments: jg.datasets.simulate_lake_erie(*arguments),
    "crappie": lambda *arguments: jg.datasets.simulate_crappie(*arguments)[0],
    "oneida": lambda *arguments: jg.datasets.simulate_oneida(*arguments),
}


@pytest.mark.parametrize("simulate", SIMULATORS.values(), ids=SIMULATORS)
def test_a_seed_decides_the_fish(simulate):
    pd.testing.assert_frame_equal(simulate(40, 1), simulate(40, 1))
    assert not simulate(40, 1).equals(simulate(40, 2))
    with pytest.raises(jg.DataError, match="at least one fish"):
        simulate(0)
