import math
from pathlib import Path

import pytest
from statistical import assert_agrees

import steadysim as ss
from steadysim.interop import from_sbml

libsbml = pytest.importorskip("libsbml")

SAMPLE = Path(__file__).parents[2] / "examples" / "expression.xml"


@pytest.fixture
def edited(tmp_path):
    """Convert the sample after `edit(model)`."""

    def convert(edit):
        document = libsbml.readSBMLFromFile(str(SAMPLE))
        edit(document.getModel())
        libsbml.writeSBMLToFile(document, str(tmp_path / "edited.xml"))
        return from_sbml(tmp_path / "edited.xml")

    return convert


@pytest.fixture
def written(tmp_path):
    def convert(text, encoding="utf-8"):
        (tmp_path / "written.xml").write_text(text, encoding)
        return from_sbml(tmp_path / "written.xml")

    return convert


def formula(element, text, **settings):
    element.setMath(libsbml.parseL3Formula(text))
    for name, value in settings.items():
        getattr(element, f"set{name}")(value)
    return element


def law(text):
    return lambda model: formula(model.getReaction("make").getKineticLaw(), text)


def test_closed_form():
    # Made at 2 * 6 * 1.5 / (1.5 + 1.5), as the local k hides the global one; each decays at 0.5.
    model = from_sbml(SAMPLE)
    assert model.initial == {"P": 4}
    found = ss.steady_state(model, rtol=0.002, rng=1)
    for name, truth in {"P": 12, "make": 6, "decay": 6}.items():
        assert_agrees(found[name], truth, within=0.01)


def test_agrees_with_roadrunner():
    runner = pytest.importorskip("roadrunner").RoadRunner(str(SAMPLE))
    runner.setIntegrator("gillespie")
    runner.integrator.seed, runner.integrator.variable_step_size = 1, False
    theirs = ss.analyze(runner.simulate(0, 10_000, 10_001, ["P"])[:, 0])["value"]
    ours = ss.steady_state(from_sbml(SAMPLE), "P", rtol=0.002, rng=1)["P"]
    assert_agrees(ours, theirs.estimate, truth_error=theirs.standard_error, within=0.03)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("P + S + cell", 2 + 1.5 + 2),
        ("7 - (P - 1) - -1", 7),
        ("12 / (P * 3) + P^3^1", 10),
        ("log10(100) + log(2, 8) + ln(exponentiale) + sqrt(9) + root(3, 8)", 11),
        ("piecewise(1, P > 5, 2, P == 2 && !(S > 9), 3)", 2),
        ("piecewise(1, xor(P > 1, S > 1), 4) + ceil(S) + floor(S) + abs(-1)", 8),
        ("min(P, S, 9) + max(1, P) + tanh(S) + 1e-3", 3.501 + math.tanh(1.5)),
        ("saturation(P + 1, saturation(1, 1))", 3 / 3.5),
        ("decay", 2),
        (" + ".join(["P"] * 400), 800),
    ],
    ids=lambda case: str(case)[:20],
)
def test_mathematics(edited, text, value):
    model = edited(law(text))
    once = ss.Transition(model.transitions[0].rate, {"P": -4}, name="make")
    chain = ss.PopulationModel(model.initial, [once], parameters=model.parameters).to_ctmc()
    assert chain.rewards["make"][0] == pytest.approx(value)


def test_rules_assignments_and_awkward_ids(edited, written):
    def edit(model):
        formula(model.createInitialAssignment(), "10 * k", Symbol="P")
        formula(model.createInitialAssignment(), "3", Symbol="cell")
        model.getSpecies("S").setConstant(False)
        formula(model.createAssignmentRule(), "1 + 0 * P", Variable="S")

    model = edited(edit)
    assert model.initial == {"P": 15}
    assert_agrees(ss.steady_state(model, "P", rng=1)["P"], 3 * 6 / 2.5 / 0.5, within=0.03)
    assert "S" in model.measures
    renamed = written(SAMPLE.read_text("utf-8").replace('"P"', '"if"').replace(">P<", ">if<"))
    assert_agrees(ss.steady_state(renamed, "if", rng=1)["if"], 12, within=0.03)


def test_level_2(edited):
    assert edited(lambda model: model.getSBMLDocument().setLevelAndVersion(2, 4, False)) == from_sbml(SAMPLE)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda m: m.createEvent().setUseValuesFromTriggerTime(True), "events"),
        (lambda m: formula(m.createRateRule(), "1", Variable="k"), "rate rules.*'k'"),
        (lambda m: formula(m.createAlgebraicRule(), "k - 1"), "algebraic"),
        (lambda m: formula(m.createConstraint(), "P < 9"), "constraints"),
        (lambda m: formula(m.createAssignmentRule(), "P", Variable="cell"), "compartments that vary"),
        (lambda m: formula(m.createAssignmentRule(), "k + 1", Variable="k"), "in terms of itself"),
        (lambda m: m.setConversionFactor("k"), "conversion factors"),
        (
            lambda m: (law("S - P")(m), m.getReaction("make").setReversible(True)),
            "reversible reaction 'make'",
        ),
        (lambda m: m.getReaction("make").getProduct(0).setStoichiometry(1.5), "stoichiometry 1.5"),
        (lambda m: m.getReaction("make").unsetKineticLaw(), "no kinetic law"),
        (lambda m: m.getSpecies("P").setInitialConcentration(0.3), "whole number"),
        (lambda m: m.getParameter("k").unsetValue(), "'k' has no"),
        (law("time"), "time.*'make'"),
        (law("delay(P, 1)"), "delay"),
        (law("sin(P)"), "'sin'"),
        (law("Q"), "'Q'"),
        (law("piecewise(1, P > 1)"), "otherwise"),
        (law("saturation(" * 40 + "P" + ", 1)" * 40), "too long"),
    ],
)
def test_refusals_name_the_feature(edited, edit, message):
    with pytest.raises(ss.ModelError, match=message):
        edited(edit)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings(written, encoding):
    text = SAMPLE.read_text("utf-8").replace("UTF-8", encoding.removesuffix("-sig"))
    assert written(text, encoding) == from_sbml(SAMPLE)


def test_bad_files(written):
    text = SAMPLE.read_text("utf-8")
    package = (
        'xmlns:comp="http://www.sbml.org/sbml/level3/version1/comp/version1" comp:required="true" level='
    )
    for bad, message in [
        ("", "well-formed"),
        (text[:900], "well-formed"),
        ("<html/>", "SBML"),
        (text.replace("level=", package), "package 'comp'"),
        (text.replace("<ci>P</ci>", "<apply><abs/>" * 10**4 + "<ci>P</ci>" + "</apply>" * 10**4), "nest"),
        ('<!DOCTYPE sbml [<!ENTITY a "b">]><sbml/>', "entity"),
    ]:
        with pytest.raises(ss.ModelError, match=message):
            written(bad)
