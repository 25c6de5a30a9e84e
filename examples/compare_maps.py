"""Does adding elevation improve a map of zinc? Two maps are judged at the same held-out sites."""

import matplotlib.pyplot as plt
import numpy as np

import geoboot

soil, floodplain = geoboot.datasets.meuse()
soil["log_zinc"] = np.log(soil["zinc"])
soil["root_dist"] = np.sqrt(soil["dist"])
training, held_out = soil[::3], soil.drop(soil.index[::3])
for name, terms in {"old": ["root_dist"], "new": ["root_dist", "elev"]}.items():
    fit = np.linalg.lstsq(training[terms].assign(one=1), training["log_zinc"], rcond=None)[0]
    held_out[name] = held_out[terms].assign(one=1) @ fit

new = held_out.spboot.accuracy("log_zinc", "new", region=floodplain)
gain = held_out.spboot.accuracy("log_zinc", "new", baseline="old", region=floodplain)
print(new, gain.summary(), sep="\n\n")

figure, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
new.plot(ax=axes[0]).set_title("The new map")
gain.plot(ax=axes[1]).set_title("The new map less the old")
figure.savefig("compare_maps.png")
