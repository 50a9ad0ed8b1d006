"""The expansion written out one variable at a time, with nothing pooled, for SciPy to solve.

It takes rivers of one lake and one station, for which the equivalent reservoir is exact.
"""

from collections import defaultdict

from scipy import sparse
from scipy.optimize import linprog

from tpm_pipeline.contracts.market_model import system as s
from tpm_pipeline.contracts.market_model.expansion import ExpansionCandidates, ExpansionYears


class Plain:
    def __init__(self):
        self.costs, self.bounds, self.rows = [], [], []

    def variable(self, cost=0.0, least=0.0, most=None):
        self.costs.append(cost)
        self.bounds.append((least, most))
        return len(self.costs) - 1

    def at_most(self, terms, limit):
        self.rows.append((terms, limit))

    def equal(self, terms, value):
        self.at_most(terms, value)
        self.at_most([(column, -each) for column, each in terms], -value)

    def least_cost(self):
        matrix = sparse.lil_array((len(self.rows), len(self.costs)))
        for row, (terms, _) in enumerate(self.rows):
            for column, each in terms:
                matrix[row, column] += each
        solved = linprog(self.costs, matrix, [limit for _, limit in self.rows], bounds=self.bounds)
        assert solved.success
        return solved.fun


def least_cost(tables):
    """Discounted dollars."""
    rows = {table: frame.to_dicts() for table, frame in tables.items()}
    lp = Plain()
    discount = {row["year"]: row["discount_factor"] for row in rows[ExpansionYears]}
    running, of_plant, firm = defaultdict(list), defaultdict(list), defaultdict(list)
    for row in rows[ExpansionCandidates]:
        life = [year for year in discount if row["year"] <= year < row["year"] + row["life_years"]]
        built = lp.variable(row["annuity_per_mw"] * sum(discount[year] for year in life), row["committed_mw"])
        of_plant[row["plant"], row["max_mw"]].append((built, 1))
        for year in life:
            running[row["plant"], year].append(built)
            firm[year].append((built, -row["firm_share"]))
    for (_, most), terms in of_plant.items():
        lp.at_most(terms, most)
    candidates = {plant for plant, _ in of_plant}
    one = lp.variable(least=1, most=1)
    inflow_years = sorted({row["year"] for row in rows[s.SystemInflows]})
    for row in rows[ExpansionYears]:
        year = row["year"]
        short = lp.variable(1e6 * discount[year])
        lp.at_most([*firm[year], (short, -1)], row["firm_existing_mw"] - row["firm_needed_mw"])
        sizes = {
            plant["plant"]: running[plant["plant"], year] if plant["plant"] in candidates else [one]
            for plant in rows[s.SystemPlants]
        }
        stages = [stage for stage in rows[s.SystemStages] if stage["year"] == year]
        lake_size = {limit["stage"]: limit["max_mm3"] for limit in rows[s.SystemLakeLimits]}
        new_year = lp.variable(most=lake_size[stages[-1]["stage"]])
        for inflow_year in inflow_years:
            levels = [
                new_year,
                *(lp.variable(most=lake_size[each["stage"]]) for each in stages[:-1]),
                new_year,
            ]
            for stage, opening, closing in zip(stages, levels, levels[1:], strict=False):
                used, hours = _stage(lp, rows, stage["stage"], discount[year] / len(inflow_years), sizes, one)
                weeks = range(stage["week"], stage["week"] + stage["weeks"])
                cumecs = [
                    i["cumecs"]
                    for i in rows[s.SystemInflows]
                    if i["year"] == inflow_year and i["week"] in weeks
                ]
                lp.at_most([*used, (closing, 1), (opening, -1)], sum(cumecs) / len(cumecs) * hours * 0.0036)
    return lp.least_cost()


def _stage(lp, rows, stage, weight, sizes, one):
    """The terms of the Mm³ that the stage uses, and its hours."""
    plants = {row["plant"]: row for row in rows[s.SystemPlants]}
    zones = {row["load"]: row["zone"] for row in rows[s.SystemLoads]} | {
        n: p["zone"] for n, p in plants.items()
    }
    batteries = {row["plant"]: row for row in rows[s.SystemBatteries]}
    blocks = {row["block"]: row["hours"] for row in rows[s.SystemBlocks] if row["stage"] == stage}
    used, round_trips, cycles = [], defaultdict(list), defaultdict(list)
    for block, hours in blocks.items():
        now = {
            table: [row for row in rows[table] if (row["stage"], row["block"]) == (stage, block)]
            for table in (s.SystemOffers, s.SystemDemand, s.SystemLines)
        }
        injected = []
        for offer in now[s.SystemOffers]:
            name, kind = offer["plant"], plants[offer["plant"]]["kind"]
            output = lp.variable(offer["cost_per_mwh"] * hours * weight)
            offered = [(size, -offer["available_mw"]) for size in sizes[name]]
            injected.append((name, output, 1))
            if kind == "fixed":
                lp.equal([(output, 1), *offered], 0)
            elif kind == "battery":
                charge = lp.variable()
                injected.append((name, charge, -1))
                lp.at_most([(output, 1), (charge, 1), *offered], 0)
                round_trips[name] += [(output, hours), (charge, -hours * batteries[name]["efficiency"])]
                full = hours * batteries[name]["storage_hours"] / 24
                cycles[name] += [(output, hours), *((size, mw * full) for size, mw in offered)]
            else:
                lp.at_most([(output, 1), *offered], 0)
            if kind == "hydro":
                used.append((output, hours * 0.0036 / rows[s.SystemStations][0]["mw_per_cumec"]))
        for demand in now[s.SystemDemand]:
            injected.append((demand["load"], one, -demand["load_mw"]))
            for tranche in rows[s.SystemSheddingTranches]:
                if tranche["load"] == demand["load"]:
                    cost = tranche["cost_per_mwh"] * hours * weight
                    injected.append(
                        (demand["load"], lp.variable(cost, most=tranche["share"] * demand["load_mw"]), 1)
                    )
        lacking = defaultdict(list)
        for node, column, each in injected:
            lacking[zones[node]].append((column, -each))
        for line in now[s.SystemLines]:
            flow = lp.variable(most=line["capacity_mw"])
            lacking[line["from_zone"]].append((flow, 1 + line["loss_fraction"] / 2))
            lacking[line["to_zone"]].append((flow, line["loss_fraction"] / 2 - 1))
        for terms in lacking.values():
            lp.at_most(terms, 0)
        for limit in rows[s.SystemConstraints]:
            own = [
                row
                for row in rows[s.SystemShiftFactors]
                if row["constraint_name"] == limit["constraint_name"]
            ]
            factors = {row["node"]: row["factor"] for row in own}
            flow = [(column, each * factors.get(node, 0)) for node, column, each in injected]
            lp.at_most(
                [*flow, (lp.variable(limit["penalty_per_mwh"] * hours * weight), -1)], limit["limit_mw"]
            )
    for name in batteries:
        lp.equal(round_trips[name], 0)
        lp.at_most(cycles[name], 0)
    return used, sum(blocks.values())
