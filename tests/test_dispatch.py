import numpy as np
import pytest
from helpers import keys
from numpy.testing import assert_allclose, assert_array_equal

import jaxswarm as js

CLEAN = js.problems.EXAMPLE_FLEET.read_text()
POWER = np.array([300, 250, 200, 150, 120, 90, 60, 30.0])


def read(tmp_path, content, demand=1200):
    (tmp_path / "units.csv").write_bytes(
        content if isinstance(content, bytes) else content.encode()
    )
    return js.problems.dispatch(tmp_path / "units.csv", demand)


def cellwise(change):
    return "\n".join(",".join(change(line.split(","))) for line in CLEAN.splitlines())


EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
AS_SAVED = {
    "semicolons and decimal commas": EUROPEAN,
    "tabs in UTF-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "legacy code page": EUROPEAN.replace("Oil", "Öl").encode("cp1252"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "columns reversed, in capitals": cellwise(reversed).upper(),
    "quoted decimal commas": cellwise(lambda cells: [f'"{c.replace(".", ",")}"' for c in cells]),
    "title, empty rows and a total": "Fleet, 2026;;\n\n"
    + EUROPEAN.replace("\n", "\n;;;\n")
    + "Total;395;2150",
    "units in the header": CLEAN.replace("p_min,p_max", " P min (MW) ,Pmax [MW]"),
    "a row of units": CLEAN.replace("\n", "\n,MW,MW,$/h,$/MWh,,$/h,rad/MW\n", 1),
    "delimiter hint": "sep=;\n" + EUROPEAN,
}


@pytest.mark.parametrize("form", AS_SAVED)
def test_a_table_as_people_save_it_reads_as_the_clean_one(form, tmp_path):
    clean, saved = (
        js.problems.dispatch(js.problems.EXAMPLE_FLEET, 1200),
        read(tmp_path, AS_SAVED[form]),
    )
    assert_array_equal((saved.lower, saved.upper), (clean.lower, clean.upper))
    assert saved(POWER) == clean(POWER)


@pytest.mark.parametrize(
    "content",
    [
        EUROPEAN.replace(";520;", ";1.520;"),
        EUROPEAN.replace(";520;", ";1 520,0;"),
        CLEAN.replace(",520,", ',"1,520",'),
    ],
)
def test_thousands_follow_the_files_decimal_mark(content, tmp_path):
    assert read(tmp_path, content).upper[0] == 1520


@pytest.mark.parametrize(
    ("content", "named"),
    [
        ("", "lacks the column p_min"),
        (CLEAN.replace("quadratic", "square"), "lacks the column quadratic"),
        (CLEAN.replace("unit", "linear"), "linear twice"),
        (CLEAN.splitlines()[0], "no rows"),
        (CLEAN.replace("7.2", "n/a"), "line 3, column linear: 'n/a'"),
        (CLEAN.replace("7.2", "nan"), "line 3, column linear"),
        (CLEAN.replace("7.2", ""), "line 3, column linear"),
        (CLEAN.replace("7.2", "7,2"), "line 3: more cells"),
        (CLEAN.replace("7.2", "7,2").replace("\n", ",\n"), "line 3: more cells"),
        (EUROPEAN.replace("7,2", "7.2").replace("520", "1.520"), "ambiguous"),
        (CLEAN.replace("90,430", "430,90"), "line 3: p_min 430 exceeds"),
        (b"PK\x03\x04", "workbook"),
        (b"0" * 5_000_000, "limit"),
    ],
    ids=lambda value: repr(value[:20]),
)
def test_a_bad_table_gets_an_error_that_names_the_cause(content, named, tmp_path):
    with pytest.raises(ValueError, match=named):
        read(tmp_path, content)


@pytest.mark.parametrize("demand", [394, 2151, np.nan])
def test_an_impossible_demand_is_refused(demand):
    with pytest.raises(ValueError, match=r"demand .* 395 to 2150"):
        js.problems.dispatch(js.problems.EXAMPLE_FLEET, demand)


@pytest.mark.slow
@pytest.mark.parametrize("demand", [395, 1200, 2150])
def test_results_meet_the_demand_and_the_limits(demand):
    problem = js.problems.dispatch(js.problems.EXAMPLE_FLEET, demand)
    x = np.asarray(js.run_many(js.PSOGSA(), problem, keys(4), steps=50).x)
    assert_allclose(x.sum(1), demand, rtol=1e-6)
    assert ((problem.lower <= x) & (x <= problem.upper)).all()


@pytest.mark.parametrize(
    ("units", "best", "demand", "cost"),
    [
        (40, "best", 10500, 121412.535519),
        (13, "best_1800", 1800, 17963.829201),
        (3, "best", 850, 8234.07173),
    ],
)
def test_the_best_known_costs(units, best, demand, cost, data, x64):
    power = np.loadtxt(data / f"dispatch_{units}_units_{best}.csv", delimiter=",", skiprows=1)[:, 1]
    problem = js.problems.dispatch(data / f"dispatch_{units}_units.csv", demand)
    assert_allclose(problem(power), cost, atol=1e-5)
