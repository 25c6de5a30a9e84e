"""Mean zinc in the Meuse flood plain, with the blocks that the bootstrap draws from."""

import matplotlib.pyplot as plt

import geoboot

soil, floodplain = geoboot.datasets.meuse()
print(soil.spboot.mean("zinc", region=floodplain).summary())

# Whole blocks seldom reach the river bank, where zinc is highest, so this interval is too narrow.
method = geoboot.BlockBootstrap("300 m")
blocked = soil.spboot.mean("zinc", region=floodplain, method=method, rng=0)
print(blocked)

figure, axes = plt.subplots(1, 3, figsize=(13, 4.5), layout="constrained")
soil.spboot.plot_blocks(method.size, region=floodplain, ax=axes[0]).set_title("Blocks of 300 m")
soil.spboot.plot_resample("zinc", method, region=floodplain, rng=0, ax=axes[1])
axes[1].set_title("One resample")
blocked.plot(ax=axes[2]).set_title("999 resamples")
figure.savefig("soil_survey.png")
