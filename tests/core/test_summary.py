import io
from xml.etree import ElementTree

import pytest
from rich.console import Console

from rpo_opt.core.plan import MAX_MANOEUVRES_SHOWN, Burn, Visit
from tests.missions.tour.hand_built import VISITS, plan_for, tour


def in_terminal(result):
    console = Console(file=io.StringIO(), width=300)
    console.print(result)
    return console.file.getvalue()


def in_notebook(result):
    return " ".join(ElementTree.fromstring(result._repr_html_()).itertext())


FORMS = pytest.mark.parametrize("form", [str, in_terminal, in_notebook])


@FORMS
@pytest.mark.parametrize("name", ["<b>R&D</b>", "[red]one[/] :smile:", "$x^2$ 衛星\u3000一", "a\u200cb"])
def test_names_stay_text(form, name):
    mission = tour(vehicle={"name": name}, perch={"name": name})
    plan = plan_for(mission, visits=[Visit(target=name, start=600, end=720), VISITS[1]])
    assert f"Vehicle {name}" in form(plan)
    assert f"1. {name}" in form(plan)
    assert f'"{name}" peaks' in form(plan.verify())


@FORMS
def test_control_characters_from_a_plan_file_are_spelt_out(form):
    text = form(plan_for(tour(), part={"name": "a\x1b[2J"}, message="b\x07"))
    assert r"a\x1b[2J" in text
    assert r"b\x07" in text


@FORMS
def test_the_figures_are_shown(form):
    words = " ".join(form(plan_for(tour(), objective=8, bound=7.5)).split())
    assert "Status feasible Total delta-v 8 m/s Bound 7.5 m/s Gap 6.25%" in words
    assert "1. perch 600 720 2. debris 1200 1200" in words


def test_a_long_list_of_burns_says_what_it_leaves_out():
    burns = [Burn(start=t, end=t + 1, acceleration=(1, 0, 0)) for t in range(MAX_MANOEUVRES_SHOWN + 7)]
    assert "and 7 more" in str(plan_for(tour(), burns=burns))
