"""Branch rentals set against the surplus at the buses: what loads pay, less what generators get."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from tpm_pipeline.methods.network import Network
from tpm_pipeline.methods.rentals.branch_rentals import PricedFlows
from tpm_pipeline.methods.tracing.customers import POINT_OF_CONNECTION

_SHARE_OF_TURNOVER_ALLOWED = 1e-4
_HALF_A_CENT = 0.005


def _fixed_loss_difference(net: Network, flows: PricedFlows) -> float:
    """A branch's rental prices all its fixed loss at the receiving end. The buses bear half at each end."""
    half_loss_mwh = flows.hours * net.branches["fixed_loss_mw"].to_numpy() / 2
    return float((half_loss_mwh * (flows.receiving_price - flows.sending_price)).sum())


def _final_price_by_node_row(net: Network, final_prices: pl.DataFrame) -> np.ndarray:
    """The final price of each node row's half-hour and point of connection, or NaN if there is none."""
    points = net.node_names.to_frame("node").select(POINT_OF_CONNECTION).to_series()
    keys = net.nodes.select(
        pl.col("interval_start").dt.truncate("30m"), point_of_connection=points.gather(net.arrays.node)
    )
    return keys.join(final_prices, on=keys.columns, how="left", maintain_order="left")["price"].to_numpy()


@dataclass
class Reconciliation:
    """Running sums over a month's batches of intervals. The table rental_reconciliation describes most of them."""

    fixed_loss_difference: float = 0.0
    deficit_value: float = 0.0
    bus_surplus: float = 0.0
    final_price_surplus: float = 0.0
    turnover: float = 0.0
    """The value of all that was bought and sold."""
    traded_mwh: float = 0.0
    mwh_with_final_price: float = 0.0

    def add(self, net: Network, flows: PricedFlows, final_prices: pl.DataFrame) -> None:
        arrays = net.arrays
        bus_price = np.nan_to_num(net.buses["price"].to_numpy())
        interval = net.interval_of(arrays.node_start)
        net_load_mwh = arrays.hours[interval] * (arrays.offtake - arrays.injection)
        payments = net_load_mwh * bus_price[arrays.bus_start[interval] + arrays.node_bus]
        deficit_mwh = arrays.hours[net.interval_of(arrays.bus_start)] * arrays.deficit

        self.fixed_loss_difference += _fixed_loss_difference(net, flows)
        self.deficit_value += float((deficit_mwh * bus_price).sum())
        self.bus_surplus += float(payments.sum())
        self.turnover += float(np.abs(payments).sum())
        self.traded_mwh += float(np.abs(net_load_mwh).sum())
        if final_prices.height:
            final_price = _final_price_by_node_row(net, final_prices)
            self.final_price_surplus += float(np.nansum(net_load_mwh * final_price))
            self.mwh_with_final_price += float(np.abs(net_load_mwh)[~np.isnan(final_price)].sum())

    def unexplained(self, branch_rentals: float) -> float:
        return self.bus_surplus - branch_rentals - self.fixed_loss_difference - self.deficit_value

    def agrees_with(self, branch_rentals: float) -> bool:
        allowed = _SHARE_OF_TURNOVER_ALLOWED * self.turnover + _HALF_A_CENT
        return abs(self.unexplained(branch_rentals)) <= allowed

    def table(self, branch_rentals: float) -> pl.DataFrame:
        """The month's one row. The figures at final prices are left out if no energy has such a price."""
        row = {
            "branch_rentals": branch_rentals,
            "fixed_loss_difference": self.fixed_loss_difference,
            "deficit_value": self.deficit_value,
            "unexplained": self.unexplained(branch_rentals),
            "bus_surplus": self.bus_surplus,
        }
        if self.mwh_with_final_price:
            row["final_price_surplus"] = self.final_price_surplus
            row["final_price_share"] = min(self.mwh_with_final_price / self.traded_mwh, 1)
        return pl.DataFrame(row)
