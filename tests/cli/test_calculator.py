"""Each explanation is redone from its printed text alone, and must come to the stored figure."""

import re
from datetime import date

import pytest
from pytest import approx

from tests.helpers import NOON, add_settings, build, make_study, table, tpm, write
from tpm_pipeline.cli.explain import layout

LONG = "Te Whakakitenga o Waikato Electricity Distribution Holdings Limited"
NUMBER = r"[-+]?\d[\d,]*(?:\.\d+)?%?"
FILES = {
    "customers": [
        "node,customer,share",
        *["G1,Hydro,", "G2,Wind,", "G3,Solar,", "L1,Near,", "L3,Tiny,", "L4,Near,"],
        *["L2,Far,0.7", f"L2,{LONG},0.3"],
    ],
    "grid_assets": ["asset,annual_revenue", "ab,187654321.09"],
    "regions": ["node,region", *(f"{node},X" for node in ("G1", "G2", "G3", "L1")), "L2,Y", "L3,Y", "L4,Y"],
    "investments": ["investment,region,covered_cost", "Line,X,123456789.01", "Line,Y,98765432.10"],
    "investment_register": ["investment,value,commissioned", "Line,1000000,2024-09-17"],
    "covered_costs": [
        "investment,pricing_year,covered_cost",
        "Line,2024,223456789.01",
        "Line,2025,198765432.1",
    ],
    "adjustment_events": [
        "from_date,event,customer,buyer,share",
        "2024-11-05,sale,Near,Far,0.37",
        "2025-08-09,leaves,Wind,,",
    ],
    "rentals_received": ["month,amount", "2024-06,7123456.78", "2024-07,6543210.98"],
    "connection_assets": ["branch,customer,from,to", "cd,Near,,2024-06-03", "cd,Far,2024-06-04,"],
    "rental_allocators": [
        "customer,interconnection_charge",
        "Far,1234567.89",
        "Near,7654321.01",
        f"{LONG},5",
    ],
}


def write_market(folder):
    """A line of four buses. Solar's one good half-hour leaves it under the usage threshold."""
    branches, nodes = [], []
    for time, scale, solar in ((NOON, 1, 9.1), ("2024-06-04 12:00", 1.37, 0), ("2024-07-04 12:00", 0.83, 0)):
        near, far, spur, tiny = 131.234567 * scale, 517.654321 / scale, 23.456789 * scale, 1e-4
        sent = near + far + spur + tiny
        flows = {"ab": sent, "bc": sent - near, "cd": spur}
        branches += [f"{time},{name},{name[0]},{name[1]},{mw}" for name, mw in flows.items()]
        rows = [f"G1,a,{sent * 0.9 - solar},0,11", f"G2,a,{sent * 0.1},0,11", f"G3,a,{solar},0,11"]
        rows += [f"L1,b,0,{near},9017", f"L2,c,0,{far},12345", f"L3,c,0,{tiny},12345", f"L4,d,0,{spur},19999"]
        nodes += [f"{time},{row}" for row in rows]
    write(folder / "market/branch_flows.csv", "interval_start,branch,from_bus,to_bus,flow_mw", *branches)
    write(folder / "market/node_flows.csv", "interval_start,node,bus,generation_mw,load_mw,price", *nodes)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = make_study(tmp_path_factory.mktemp("calculator"))
    write_market(folder)
    for name, lines in FILES.items():
        write(folder / f"reference/{name}.csv", *lines)
    add_settings(
        folder,
        '[periods.later]\nfrom = "2024-07"\nto = "2024-07"\nmin_coverage = 0\napplies_from = 2030-04-01',
    )
    add_settings(folder, "[deeper_connection]\nhhi_lower = 3000\nhhi_upper = 9000\nusage_threshold = 0.6")
    build(folder)
    return folder


@pytest.fixture
def explained(study, monkeypatch):
    """What an 80-column terminal shows."""
    monkeypatch.setattr(layout, "_terminal_width", lambda: 80)

    def explained(*names, period="p"):
        text = tpm("explain", study, *names, "--period", period)
        assert max(map(len, text.splitlines())) <= 80
        return text

    return explained


def number(text):
    return float(text.replace(",", "").rstrip("%")) / (100 if text.endswith("%") else 1)


def found(pattern, text):
    """The numbers that stand at each # of the pattern, for each match. Lines may break at any space."""
    expression = re.escape(pattern).replace(r"\#", f"({NUMBER})")
    return [
        [number(each) for each in match.groups()] for match in re.finditer(expression, " ".join(text.split()))
    ]


def tables(text, heading):
    """The rows above the total of each table that has the heading: their names, and then their figures."""
    parsed = []
    for body in re.findall(rf"{heading}[^\n]*\n ─+\n(.*?)\n Total", text, re.DOTALL):
        rows, name = [], ""
        for line in body.splitlines():
            cells = re.split(r"\s{2,}", line.strip())
            figures = [number(cell) for cell in cells if re.fullmatch(NUMBER, cell)]
            name += " ".join(cell for cell in cells if not re.fullmatch(NUMBER, cell))
            if figures:
                rows.append((name, *figures))
                name = ""
        parsed.append(rows)
    return parsed


def to_a_few_cents(rows, column):
    assert rows[column].sum()
    return approx(rows[column].sum(), abs=0.03, rel=0)


@pytest.mark.parametrize(("customer", "side"), [("Wind", 0), (LONG, 1)])
def test_a_deeper_connection_charge(study, explained, customer, side):
    text = explained(customer, "ab")
    mws = [row[1] for row in tables(text, "Mean MW +Share")[side]]
    hhi = 10_000 * sum((mw / sum(mws)) ** 2 for mw in mws)
    lower, upper = found("0 up to # and 1 from #,", text)[side]
    factor = (hhi - lower) / (upper - lower)
    connected = [row for rows in tables(text, "Connected node") for row in rows]
    assert all(ratio == approx(mw / peak, abs=0.01) for _, mw, ratio, peak in connected if peak > 1)
    (peak,) = (row[-1] for row in connected if customer[:20] in row[0])
    ((revenue, _, _, _, share),) = found(": # × # ÷ # × # × # =", text)
    redone = revenue * factor * share * peak / sum(row[-1] for row in connected)
    stored = table(study, "deeper_connection_charges", customer=customer, measurement_period="p")
    assert 0 < factor < 1 and redone == to_a_few_cents(stored, "charge")
    assert "Not connected: 1 node of other customers" in " ".join(text.split())


def test_a_charge_under_the_simple_method(study, explained):
    text = explained("Far", "Line").split("from the register")[0]
    (members,) = tables(text, "IRA, MWh a year")
    factor = dict(members)["Far"] / sum(ira for _, ira in members)
    ((demand_factor,),) = found("for a demand group by #", text)
    redone = 0
    for groups, (cost,) in zip(tables(text, "Customer group"), found("covered cost #", text), strict=True):
        npb = {name: mean * (demand_factor if "demand" in name else 1) for name, mean, *_ in groups}
        redone += cost * factor * npb["Y demand"] / sum(npb.values())
    stored = table(study, "benefit_based_charges", customer="Far", measurement_period="p")
    assert redone == to_a_few_cents(stored, "charge")


def test_the_registers_charges_through_a_sale_and_a_departure(study, explained):
    text = explained("Far", "Line").partition("from the register")[2]
    (groups,), (members,), (holdings,) = (
        tables(text, "Group's NPB"),
        tables(text, "Location +IRA"),
        tables(text.replace("\nFrom 2024", "\n Total"), "Starting allocation +MWh"),
    )
    npb = {name: npb for name, _, npb in groups}
    own_ira = sum(ira for name, ira in members if name.startswith("Far"))
    start = npb["simple Y demand"] / sum(npb.values()) * own_ira / sum(ira for _, ira in members)
    near, wind = (sum(row[1] for row in holdings if row[0].startswith(name)) for name in ("Near", "Wind"))
    bought = start + found("(# of Near's", text)[0][0] * near
    allocations = {2024: (start, bought), 2025: (bought, bought / (1 - wind))}
    for year, (before, after) in allocations.items():
        ((days, _, later_days, _),) = found(f"Mean from April {year}: (# × # + # × #)", text)
        ((_, cost),) = found(f"Charge from April {year}: # × #", text)
        assert days + later_days == (date(year + 1, 4, 1) - max(date(year, 4, 1), date(2024, 9, 17))).days
        redone = cost * (days * before + later_days * after) / (days + later_days)
        stored = table(study, "investment_charges", customer="Far", pricing_year=year)
        assert redone == to_a_few_cents(stored, "charge")


def test_rentals_in_a_month_in_which_an_asset_changed_hands(study, explained):
    text = explained("Far", "rentals")
    ((received, _),) = found("received # ÷ branch rentals #", text)
    scaler = received / sum(found("connection # + interconnection #", text)[0])
    (allocators,), ((asset, pool),) = tables(text, "interconnection charge"), tables(text, "Earned on")
    assert asset[0] == "Connection asset cd, days 4 to 30"
    share = dict(allocators)["Far"] / sum(charge for _, charge in allocators)
    stored = table(study, "rental_allocations", customer="Far", month="2024-06")
    assert scaler * (asset[1] * asset[3] + pool[1] * share) == to_a_few_cents(stored, "amount")


def test_rentals_by_region(study, explained):
    text = explained("Far", "rentals", period="later")
    ((received, branch_rentals),) = found("received # ÷ branch rentals #", text)
    earned = sum(rentals * share for _, rentals, _, share, _ in tables(text, "Earned on")[1])
    stored = table(study, "regional_rental_allocations", customer="Far")
    assert earned * received / branch_rentals == to_a_few_cents(stored, "amount")


def test_a_branchs_rental(study, explained):
    (((_, _, _, arriving, sent, *_),),) = tables(explained("ab", "rentals"), "Month")
    assert arriving - sent == to_a_few_cents(
        table(study, "branch_rentals", branch="ab", month="2024-06"), "rental"
    )


def test_an_intervals_rows_add_up_to_its_flow(explained):
    text = explained("Far", "ab", "--interval", NOON)
    ((flow,),), ((used,),) = found("# MW from bus", text), found("Far used # MW", text)
    generators, loads = tables(text, "Node")
    for rows in (generators, loads):
        assert sum(mw for _, mw, _ in rows) == approx(flow, abs=3e-4)
        assert all(share == approx(mw / flow, abs=1e-5) for _, mw, share in rows)
    assert loads[-1][0] == "1 other" and ("L2 Far, 70% of it", used) == loads[0][:2]


def test_figures_too_wide_for_one_table_go_in_two(capsys):
    layout.table({"Month": ["2024-06"]}, {name: ["-1,234,567,890.12"] for name in "ABCDEF"})
    text = capsys.readouterr().out
    assert text.count("-1,234,567,890.12") == 6 and max(map(len, text.splitlines())) <= 80
