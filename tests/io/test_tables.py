import pytest

from rpo_opt import InputError, Target, Vehicle
from rpo_opt.io.tables.reading import MAX_ROWS, read_table


@pytest.fixture
def read(tmp_path):
    def read(text, row_class=Target):
        (tmp_path / "t.csv").write_text(text, "utf-8")
        return read_table(tmp_path / "t.csv", row_class)

    return read


@pytest.mark.parametrize(
    "text",
    [
        "name,x,y,z,dwell\n007,1500.5,0,-2,120",
        "\ufeffName, X (km), Y [m], z_m, Dwell (min)\r\n007, 1.5005, 0, -2, 2\r\n",
        "# Viewpoints\n\nname,x,y,z,dwell,motion,\n,,,,,,\n007,1.5005 km,0,−2,2 min,,\n\n",
        'name,Notes,x,y,z,dwell,Remarks\n007,"top, lit",1500.5,0,-2,120,new',
        "sep=;\nname;x;y;z;dwell\n007;1500,5;0;-2;120",
        'z\tname\tx\ty\tdwell\n-2\t"007"\t1.5005E+03\t0\t120',
    ],
)
def test_usual_forms_give_the_same_row(read, text):
    (target,) = read(text)
    assert (target.name, target.dwell) == ("007", 120)
    assert target.position == pytest.approx((1500.5, 0, -2), abs=1e-9)


def test_end_states_have_columns(read):
    text = "name,x,y,z,end,end_x_km,end_y_m,end_z_m\na,1,2,3,,,,\nb,1,2,3,free,,,\nc,1,2,3,,4,5,6"
    ends = [vehicle.end_state for vehicle in read(text, Vehicle)]
    assert ends == [(1, 2, 3, 0, 0, 0), None, (4000, 5, 6, 0, 0, 0)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,x,y,z", "the table has no rows"),
        ("name,x,y\na,1,2", 'line 1: the column "z" is missing'),
        ("name,x,x_km,y,z\na,1,1,2,3", 'line 1: the column "x" appears twice'),
        ("name,x,y,z,dwel\na,1,2,3,4", 'line 1: unknown column "dwel". Did you mean "dwell"'),
        ("name,x_s,y,z\na,1,2,3", 'line 1: column "x_s": "s" is no unit of length'),
        ("Viewpoints in km\nname,x,y,z\na,1,2,3", 'line 1 speaks of "km", but the column "x" has no unit'),
        (",Position (km),,\nname,x,y,z\na,1,2,3", 'line 1 speaks of "km"'),
        ("# Measured in feet\nname,x,y,z\na,1,2,3", 'line 1 speaks of "feet"'),
        ("b,4,5,6\nname,x,y,z\na,1,2,3", "line 1 looks like an entry"),
        ("b,4 m,5 m,6 m\nname,x,y,z\na,1,2,3", "line 1 looks like an entry"),
        ("name x y z\na 1 2 3", "line 1: expected column names between commas"),
        ("name,x (Mm),y,z\na,1,2,3", "line 1: .*mega or milli"),
        ("name,x,y,z\n\na,1,2", "line 3: 3 cells for 4 columns"),
        ("name,x,y,z\na,1,5,2,3", 'line 2: "3" stands under no column'),
        ("name,x,y,z\na,1,,3", "line 2: column y: the cell is empty"),
        ("name,x,y,z\n,1,2,3", "line 2: the name is empty"),
        ("name,x,y,z\na,1,2,3\nb,1,1,1\nTotal,2,3,4", "line 4: .*row of sums"),
        ("name,x,y,z\na,NaN,2,3", 'line 2: column x: "NaN" is not a number'),
        ("name,x_m,y,z\na,1 km,2,3", "line 2: column x: .*disagrees"),
        ("name;x;y;z\na;1.500;2;3", "line 2: column x: .*ambiguous"),
        ('name,x,y,z\na,"1,500",2,3', "line 2: column x: .*ambiguous"),
        ('name,x,y,z\n"a,1,2,3', "line 2: not valid CSV"),
        pytest.param("name,x,y,z" + "\na,1,2,3" * (MAX_ROWS + 1), "more than the limit", id="long"),
    ],
)
def test_faults_name_their_place(read, text, message):
    with pytest.raises(InputError, match=rf"t\.csv: {message}"):
        read(text)
