"""
Spatial prices and a tariff
===========================

Three exporters sell grain to four markets. A route is used only if the price at its end covers the
price at its start plus freight, and each price clears its own market. The unknowns have names and
pandas labels, and so have the answers. The data are made up.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import monotone as mt

exporters = pd.Index(["Argentina", "Canada", "Ukraine"])
markets = pd.Index(["Egypt", "Indonesia", "Japan", "Nigeria"])
freight = pd.DataFrame([[38, 42, 52, 26], [36, 34, 24, 35], [14, 40, 55, 32]], exporters, markets)
harvest = pd.Series([12.0, 22.0, 16.0], exporters)  # supplied at a price of 200
appetite = pd.Series([14.0, 15.0, 9.0, 12.0], markets)  # demanded at a price of 230
orthant = mt.NonnegativeOrthant()


def world(tariff):
    return mt.Equilibrium(
        trade=mt.Unknown(
            (exporters, markets),
            lambda farm, price: farm[:, None] + freight + tariff - price,
            within=orthant,
        ),
        farm=mt.Unknown(
            exporters,
            lambda farm, trade: harvest * (farm / 200) ** 0.6 - trade.sum(1),
            within=orthant,
            start=200,
        ),
        price=mt.Unknown(
            markets,
            lambda price, trade: trade.sum(0) - appetite * (price / 230) ** -0.5,
            within=orthant,
            start=230,
        ),
    )


free = world(0)
result = mt.solve(free)
before = free.values(result)
print(before["trade"].round(2))

# %%
# Indonesia now charges 30 a tonne on Canadian grain. The old answer, by name, is the start.

tariff = pd.DataFrame(0, exporters, markets)
tariff.loc["Canada", "Indonesia"] = 30
taxed = world(tariff)
result = mt.solve(taxed, x0=before)
after = taxed.values(result)
print(result)

# %%
# Canada's grain goes elsewhere, its farmers get less, and Indonesia pays more.

_, (*maps, bars) = plt.subplots(1, 3, figsize=(11, 3.6), layout="constrained")
for axes, values, title in zip(
    maps, (before, after), ("free trade", "with the tariff"), strict=True
):
    axes.imshow(values["trade"], cmap="Blues", vmin=0, vmax=25, aspect="auto")
    for (row, column), amount in np.ndenumerate(values["trade"]):
        axes.text(column, row, f"{amount:.1f}" if amount > 0.05 else "", ha="center", va="center")
    axes.set_xticks(range(len(markets)), markets)
    axes.set_yticks(range(len(exporters)), exporters)
    axes.set_title(f"Shipments, {title}")
change = pd.concat([after[name] - before[name] for name in ("farm", "price")])
bars.barh(change.index, change, color=["C1"] * len(exporters) + ["C0"] * len(markets))
bars.axvline(0, color="k", linewidth=0.8)
bars.invert_yaxis()
bars.set_title("Change in farm and market prices")
plt.show()
