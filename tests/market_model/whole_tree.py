"""A plain reference: a system's whole scenario tree as one LP, in MW, cumecs and dollars, solved by SciPy.

It shares no code with the solver. Soft limits are rows here, nothing is pooled, and supply is at least demand.
"""

from collections import defaultdict

import numpy as np
from scipy.optimize import linprog

from tpm_pipeline.contracts.market_model import system as s


class WholeTree:
    def __init__(self, tables):
        self.tables = tables
        self.costs, self.bounds, self.at_most, self.equal = [], [], [], []
        self.first_stage_balances = {}
        start = {
            lake["lake"]: self.variable(lake["initial_mm3"], lake["initial_mm3"])
            for lake in self.rows(s.SystemLakes)
        }
        self.branch(1, start, 1.0)

    def rows(self, table, **where):
        return [row for row in self.tables[table].to_dicts() if where.items() <= row.items()]

    def variable(self, low=0.0, high=None, cost=0.0):
        self.costs.append(cost)
        self.bounds.append((low, high))
        return len(self.costs) - 1

    def branch(self, stage, opening, chance):
        (run,) = self.rows(s.SystemRuns)
        (when,) = self.rows(s.SystemStages, stage=stage)
        years = range(run["first_sample_year"], run["last_sample_year"] + 1)
        if stage == 1 and run["first_inflow_known"]:
            years = [when["year"]]
        for year in years:
            week = self.tables[s.SystemInflows].filter(year=year, week=when["week"])
            weight = chance / len(years) * when["discount_factor"]
            closing = self.stage(stage, opening, dict(week.select("catchment", "cumecs").rows()), weight)
            if stage < self.tables[s.SystemStages].height:
                self.branch(stage + 1, closing, chance / len(years))
            else:
                self.end_cost(closing, weight)

    def stage(self, stage, opening, inflow, weight):
        closing = {lake: self.lake(stage, lake, weight) for lake in opening}
        gained = {lake: [(closing[lake], 1), (opening[lake], -1)] for lake in opening}
        battery_mwh = defaultdict(list)
        blocks = self.rows(s.SystemBlocks, stage=stage)
        for block in blocks:
            hours, when = block["hours"], {"stage": stage, "block": block["block"]}
            supply, self.injected = defaultdict(list), defaultdict(list)
            for place, terms in self.water(when, supply, weight * hours).items():
                if place in opening:
                    gained[place] += [(flow, -sign * hours * 0.0036) for flow, sign in terms]
                elif place != "SEA":
                    self.equal.append((terms, -inflow.get(place, 0)))
            self.plants(when, hours, supply, battery_mwh, weight)
            self.meet_demand(when, supply, weight * hours)
            self.keep_within_limits(when, weight * hours)
        for lake, terms in gained.items():
            self.equal.append((terms, inflow.get(lake, 0) * sum(b["hours"] for b in blocks) * 0.0036))
        for battery in self.rows(s.SystemBatteries):
            uses = battery_mwh[battery["plant"]]
            given = [(out, hours) for out, _, hours, _ in uses]
            self.equal.append(
                (given + [(into, -hours * battery["efficiency"]) for _, into, hours, _ in uses], 0)
            )
            self.at_most.append(
                (given, sum(mw * hours / 24 for *_, hours, mw in uses) * battery["storage_hours"])
            )
        return closing

    def lake(self, stage, lake, weight):
        level = self.variable(None, self.rows(s.SystemLakeLimits, stage=stage, lake=lake)[0]["max_mm3"])
        tranches = self.rows(s.SystemContingentStorage, stage=stage, lake=lake)
        drawn = [self.variable(0, row["size_mm3"], weight * row["penalty_per_mm3"]) for row in tranches]
        self.at_most.append(([(level, -1), *((each, -1) for each in drawn)], 0))
        return level

    def water(self, when, supply, weight):
        arriving = defaultdict(list)

        def flow(reach, most=None, penalty=0, **variable):
            cumecs = self.variable(**variable)
            arriving[reach["head"]].append((cumecs, -1))
            arriving[reach["tail"]].append((cumecs, 1))
            if most is not None:
                self.at_most.append(([(cumecs, 1), (self.variable(cost=weight * penalty), -1)], most))
            return cumecs

        for river in self.rows(s.SystemRivers):
            cumecs = flow(river, river["max_cumecs"], river["over_penalty"])
            under = self.variable(cost=weight * river["under_penalty"])
            self.at_most.append(([(cumecs, -1), (under, -1)], -river["min_cumecs"]))
        for station in self.rows(s.SystemStations):
            (offer,) = self.rows(s.SystemOffers, plant=station["plant"], **when)
            power = station["mw_per_cumec"]
            flow(station, station["spillway_cumecs"], station["spill_penalty"])
            cumecs = flow(
                station, high=station["turbine_cumecs"], cost=weight * power * offer["cost_per_mwh"]
            )
            self.at_most.append(([(cumecs, power)], offer["available_mw"]))
            supply[self.rows(s.SystemPlants, plant=station["plant"])[0]["zone"]].append((cumecs, power))
            self.injected[station["plant"]].append((cumecs, power))
        return arriving

    def plants(self, when, hours, supply, battery_mwh, weight):
        for offer in self.rows(s.SystemOffers, **when):
            (plant,) = self.rows(s.SystemPlants, plant=offer["plant"])
            if plant["kind"] == "hydro":
                continue
            most = offer["available_mw"]
            least = most if plant["kind"] == "fixed" else 0
            mw = self.variable(least, most, weight * hours * offer["cost_per_mwh"] * (most > 0))
            supply[plant["zone"]].append((mw, 1))
            self.injected[plant["plant"]].append((mw, 1))
            if plant["kind"] == "battery":
                charging = self.variable(0, most)
                supply[plant["zone"]].append((charging, -1))
                self.injected[plant["plant"]].append((charging, -1))
                battery_mwh[plant["plant"]].append((mw, charging, hours, most))
        for line in self.rows(s.SystemLines, **when):
            mw = self.variable(0, line["capacity_mw"])
            supply[line["from_zone"]].append((mw, -1 - line["loss_fraction"] / 2))
            supply[line["to_zone"]].append((mw, 1 - line["loss_fraction"] / 2))

    def meet_demand(self, when, supply, weight):
        demand = defaultdict(float)
        for row in self.rows(s.SystemDemand, **when):
            zone = self.rows(s.SystemLoads, load=row["load"])[0]["zone"]
            demand[zone] += row["load_mw"]
            for tranche in self.rows(s.SystemSheddingTranches, load=row["load"]):
                shed = self.variable(0, tranche["share"] * row["load_mw"], weight * tranche["cost_per_mwh"])
                supply[zone].append((shed, 1))
                self.injected[row["load"]].append((shed, 1))
        for zone, terms in supply.items():
            if when["stage"] == 1:
                self.first_stage_balances[zone, when["block"]] = len(self.at_most)
            self.at_most.append(([(mw, -sign) for mw, sign in terms], -demand[zone]))

    def keep_within_limits(self, when, weight):
        demand = {row["load"]: row["load_mw"] for row in self.rows(s.SystemDemand, **when)}
        for constraint in self.rows(s.SystemConstraints):
            terms = [(self.variable(cost=weight * constraint["penalty_per_mwh"]), -1)]
            limit = constraint["limit_mw"]
            for row in self.rows(s.SystemShiftFactors, constraint_name=constraint["constraint_name"]):
                terms += [(mw, sign * row["factor"]) for mw, sign in self.injected[row["node"]]]
                limit += row["factor"] * demand.get(row["node"], 0)
            self.at_most.append((terms, limit))

    def end_cost(self, closing, weight):
        """The stored energy fills tranches, and what it leaves unfilled is the cost. The first may go below 0."""
        stored = [(closing[lake["lake"]], -lake["gwh_per_mm3"]) for lake in self.rows(s.SystemLakes)]
        top = 0
        for tranche in self.rows(s.SystemEndValues):
            most = tranche["stored_gwh"] - top if top else None
            stored.append((self.variable(0, most, weight * 1000 * tranche["value_per_mwh"]), -1))
            top = tranche["stored_gwh"]
        if top:
            self.at_most.append((stored, -top))

    def optimum(self, extra_mw=None):
        """`extra_mw` is more demand in the first stage, by zone and block, that cannot be shed."""

        def dense(constraints):
            matrix = np.zeros((len(constraints), len(self.costs)))
            for row, (terms, _) in enumerate(constraints):
                for column, coefficient in terms:
                    matrix[row, column] += coefficient
            return matrix, np.array([limit for _, limit in constraints], float)

        matrix, limits = dense(self.at_most)
        for place, mw in (extra_mw or {}).items():
            limits[self.first_stage_balances[place]] -= mw
        result = linprog(self.costs, matrix, limits, *dense(self.equal), bounds=self.bounds)
        assert result.success, result.message
        return result.fun
