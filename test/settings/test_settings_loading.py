from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from monophysics.errors import InputError
from monophysics.settings import Settings
from monophysics.settings.loading import (
    Declaration,
    declarations,
    flatten,
    load_settings,
    read_parameters,
    with_values,
)
from monophysics.settings.reference import renewed
from monophysics.settings.yaml_file import read_yaml

CLEAN = """\
# Kamera über dem Tisch
/**:
  ros__parameters:
    use_sim_time: true
    capture:
      ground_frame: table
    fit:
      density: 1000.0
      preset: quick
"""
VALUES = {"capture.ground_frame": "table", "fit.density": 1000.0, "fit.preset": "quick"}


@pytest.fixture
def file(tmp_path):
    def write(content):
        path = tmp_path / "params.yaml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\t\n", "\r\r\n")),
        *(CLEAN.replace("1000.0", number) for number in ("1000", "1e3", "1.0E+03", "'1000'")),
        CLEAN.replace(" ", "\N{NO-BREAK SPACE}"),
        CLEAN.replace("/**", "renamed_node"),
        CLEAN.replace("capture:\n      ground_frame", "capture.ground_frame"),
        CLEAN + "    refine:\n      # shape: toy.ply\n",
        CLEAN + "    robot_name: arm\ndriver:\n  ros__parameters:\n    exposure: 3\n",
        "---\ncapture: {ground_frame: table}\nfit: {density: 1000, preset: quick}\n---\n",
    ],
    ids=lambda content: "",
)
def test_a_file_reads_the_same_however_it_was_saved(file, content):
    values = read_parameters(file(content))
    assert values == VALUES
    assert type(values["fit.density"]) is float


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("density", "densty", "'fit.densty'. Did you mean 'fit.density'"),
        ("fit:", "fitt:", "Did you mean 'fit.preset'"),
        ("preset: quick", "ground_frame: a", "Did you mean 'capture.ground_frame'"),
        ("1000.0", "-5", "fit.density must be a number from 0"),
        ("1000.0", ".nan", "fit.density must be"),
        ("1000.0", "1,5", "got '1,5'"),
        ("1000.0", "true", "fit.density must be"),
        ("1000.0", "", "it is empty"),
        ("quick", "fast", "one of quick, standard, paper"),
        ("preset: quick", "mass: 0.1", "not both"),
        ("preset: quick", "density: 900", "line 9.*duplicate"),
        ("quick\n", "quick\n    fit.preset: paper\n", "given twice"),
        ("      preset", "\tpreset", "line 9.*tabs"),
        ("ros__parameters", "ros_parameters", "two underscores"),
        (CLEAN, "- a list", "key: value"),
        (CLEAN, "a: &x {b: *x}", "alias"),
    ],
)
def test_a_mistake_is_refused_by_name(file, old, new, expected):
    with pytest.raises(InputError, match=f"params.yaml.*{expected}"):
        load_settings(file(CLEAN.replace(old, new)))


def test_a_legacy_code_page_in_a_value_is_not_guessed(file):
    with pytest.raises(InputError, match="UTF-8"):
        load_settings(file(CLEAN.replace("table", "tâble").encode("cp1252")))


def test_a_nodes_own_section_wins_and_two_are_refused(file):
    section = "{}:\n  ros__parameters:\n    fit.preset: {}\n"
    own = file(section.format("left", "paper") + CLEAN)
    assert read_parameters(own) == VALUES | {"fit.preset": "paper"}
    path = file(section.format("left", "paper") + CLEAN + section.format("/arm/right", "standard"))
    with pytest.raises(InputError, match="left, arm/right"):
        read_parameters(path)


def test_overrides_win_over_the_file_and_a_mass_replaces_its_density(file):
    fit = load_settings(file(CLEAN), {"fit.mass": "0.2", "fit.horizon": 2}).fit
    assert (fit.mass, fit.density, fit.horizon, fit.preset) == (0.2, 0.0, 2.0, "quick")


def test_the_defaults_are_valid_and_flags_are_distinct():
    assert with_values(Settings(), flatten(Settings())) == Settings()
    flags = [declared.flag for declared in declarations().values() if declared.flag]
    assert len(flags) == len(set(flags))


def test_whole_numbers_and_switches():
    count, switch = (Declaration("a.b", default, "", None, None, None) for default in (1, False))
    assert (count.check("1e3"), switch.check("yes"), switch.check(False)) == (1000, True, False)
    for declared in (count, switch):
        with pytest.raises(InputError):
            declared.check(1.5)


def test_opencvs_dialect_is_read(file):
    text = "%YAML:1.0\n---\nK: !!opencv-matrix\n  dt: d\n  data: [ 4.5e+02, 0., 1e-5 ]\n"
    assert read_yaml(file(text)) == {"K": {"dt": "d", "data": [450.0, 0.0, 1e-5]}}


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.integers(0, len(CLEAN)), st.text(":-[]{}&*!%?'\"#\t\n\0 a1.", max_size=4))
def test_a_slip_of_the_keyboard_gives_settings_or_a_message(tmp_path_factory, place, slip):
    path = tmp_path_factory.getbasetemp() / "slip.yaml"
    path.write_bytes((CLEAN[:place] + slip + CLEAN[place:]).encode())
    try:
        assert isinstance(load_settings(path), Settings)
    except InputError as error:
        assert "slip.yaml" in str(error)


def test_the_manual_lists_the_settings_as_declared():
    page = (Path(__file__).parents[2] / "docs/settings.md").read_text(encoding="utf-8")
    assert page == renewed(page), "run: python -m monophysics.settings.reference docs/settings.md"


@pytest.mark.parametrize("typed", ["295g", "295 g", "0,295", "0.295kg"])
def test_a_mass_with_a_unit_or_a_comma_is_told_how_to_write(typed):
    with pytest.raises(InputError, match=r"in kg, .*: 0\.295\.$"):
        load_settings(overrides={"fit.mass": typed})
