import pytest

import rpo_opt as rpo
from rpo_opt.io.tables.reading import read_table


def read(tmp_path, text, row_class=rpo.Target):
    (tmp_path / "table.csv").write_text(text)
    return read_table(tmp_path / "table.csv", row_class)


def test_every_target_key_is_a_column(tmp_path):
    full, bare = read(
        tmp_path,
        "name,x,y,z,offset_x_km,offset_y,offset_z,window_earliest_min,Window latest (h),max_sun_angle_deg,"
        "after,vehicles,approach_axis_x,approach_axis_y,approach_axis_z,approach_half_angle,approach_duration\n"
        "a,1,2,3,1,0,0,2,1,30,b | c d,one,0,1,0,10 deg,2 min\n"
        "b,1,2,3,,,,,,,,,,,,,\n",
    )
    assert bare == rpo.Target(name="b", position=[1, 2, 3])
    assert full == rpo.Target(
        name="a",
        position=[1, 2, 3],
        offset=[1000, 0, 0],
        window=[120, 3600],
        max_sun_angle="30 deg",
        after=["b", "c d"],
        vehicles=["one"],
        approach=rpo.Approach(axis=[0, 1, 0], half_angle="10 deg", duration=120),
    )


def test_every_vehicle_key_is_a_column(tmp_path):
    text = "name,x,y,z,delta_v_budget_m_s,mass_kg,isp_s,min_burn (mm/s)\nv,0,0,0,5,20,60,2\n"
    (vehicle,) = read(tmp_path, text, rpo.Vehicle)
    assert (vehicle.delta_v_budget, vehicle.mass, vehicle.isp, vehicle.min_burn) == (5, 20, 60, 0.002)


@pytest.mark.parametrize(
    ("headings", "cells", "message"),
    [
        ("window_earliest,window_latest", "1,", "both parts of the window"),
        ("window_latest", "1", '"window_earliest" is missing'),
        ("offset", "1", "Use offset_x, offset_y, offset_z"),
        ("max_sun_angle", "30", "an angle needs a unit"),
    ],
)
def test_faults_are_explained(tmp_path, headings, cells, message):
    with pytest.raises(rpo.InputError, match=message):
        read(tmp_path, f"name,x,y,z,{headings}\na,1,2,3,{cells}\n")
