"""Several drops of one object, through the API and the command."""

import json
from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from made_estimate import STAMP, made_estimate, made_twin

import monophysics
from monophysics import InputError, Material
from monophysics.cli.main import main
from monophysics.results.combination import combine
from monophysics.samples.density import with_unknown_density
from monophysics.samples.from_intervals import COMMON_PART, samples_of
from monophysics.samples.intervals import with_samples

MASS = 0.192


def drop(number, modulus=2e4, factor=2.0, size=1.0, status="ok", mass=MASS, **material):
    """An estimate whose modulus is known within a `factor`."""
    twin = made_twin()
    solid = twin.solid.mapped(
        lambda points: twin.solid.centre + size * (points - twin.solid.centre)
    )
    solid = replace(solid, volumes=solid.volumes * size**3)
    twin = replace(
        twin,
        solid=solid,
        material=Material(
            modulus, 0.4, friction=0.5, damping_time=1e-3, density=mass / solid.volume, **material
        ),
        intervals={
            "youngs_modulus": (modulus / factor, modulus * factor if status == "ok" else None)
        },
        initial_velocity=np.array([0.2, 0.01 * number, 0.0]),
    )
    twin = with_samples(twin, samples_of(twin)) if status == "ok" else twin
    return made_estimate(status=status, twin=twin, stamp=STAMP + number)


def width(estimate):
    low, high = estimate.twin.intervals["youngs_modulus"]
    return np.log(high / low)


@settings(max_examples=10)
@given(st.floats(1.5, 3.0), st.floats(1.5, 3.0))
def test_the_surer_drop_counts_for_more(first, second):
    both = combine([drop(0, 2e4, first), drop(1, 2.6e4, second)])
    expected = np.average(np.log([2e4, 2.6e4]), weights=np.log([first, second]) ** -2)
    assert np.log(both.twin.material.youngs_modulus) == pytest.approx(expected, abs=0.03)
    assert width(both) < 0.95 * 2 * np.log(second)


def test_no_number_of_drops_shrinks_the_models_own_error():
    drops = [drop(number) for number in range(12)]
    one, three, many = (width(x) for x in (drops[0], combine(drops[:3]), combine(drops)))
    assert three / one == pytest.approx(np.sqrt(COMMON_PART**2 + (1 - COMMON_PART**2) / 3), rel=0.1)
    assert COMMON_PART * one < many < 0.65 * one
    assert width(combine([combine(drops[:2]), drops[2]])) == pytest.approx(three, rel=0.05)


def test_the_last_drop_gives_the_pose_and_all_give_the_size():
    small, last = drop(0, size=0.95), drop(1)
    both = combine([small, last])
    assert both.stamp == last.stamp and both.twin.solid.centre == pytest.approx(
        last.twin.solid.centre
    )
    assert both.twin.solid.volume == pytest.approx(0.95**1.5 * last.twin.solid.volume, rel=0.01)
    assert both.twin.trajectory.surface[0] == pytest.approx(both.twin.solid.vertices, abs=1e-6)


@pytest.mark.parametrize(
    ("other", "reason"),
    [
        ({"modulus": 2e6}, "differ in their material"),
        ({"size": 1.8}, "differ in size or shape"),
        ({"yield_stress": 2e3}, "whether a dent stays"),
        ({"modulus": 1e7, "status": "too_stiff"}, "only one is too stiff"),
        ({"mass": 0.4}, "same --mass"),
    ],
)
def test_drops_that_disagree_are_refused_with_the_reason(other, reason):
    with pytest.raises(InputError, match=reason):
        combine([drop(0, **other), drop(1)])


def test_no_drop_counts_twice_and_one_is_not_enough():
    first, second = drop(0), drop(1)
    with pytest.raises(InputError, match="count twice"):
        combine([combine([first, second]), first])
    with pytest.raises(InputError, match="two or more"):
        monophysics.combine([first])


def test_a_drop_without_numbers_is_left_out():
    failed = made_estimate(status="failed", twin=None)
    both = combine([drop(0), failed, drop(1)])
    assert (
        both.warnings == ("Left out: drop 2, which is `failed`.",) and "combined: 2" in both.message
    )
    with pytest.raises(InputError, match="None of these"):
        combine([failed, failed])


def test_the_order_decides_only_the_pose():
    drops = [drop(0), drop(1, 2.6e4), drop(2, status="too_stiff"), drop(3, status="poor_fit")]
    for order in permutations(drops):
        both, measured = combine(order), [one for one in order if one.status == "ok"]
        assert (both.status, both.stamp) == ("ok", measured[-1].stamp)
        assert both.twin.material.youngs_modulus == pytest.approx(2.28e4, rel=0.02)


def coloured(estimate, *colours):
    rng = np.random.default_rng(len(colours))
    pixels = rng.choice(colours, 128) * rng.uniform(0.5, 1, (128, 1)) + rng.normal(0, 2, (128, 3))
    return replace(estimate, twin=replace(estimate.twin, colours=pixels.clip(0, 255).astype("u1")))


def test_a_lemon_is_no_pear_but_a_box_may_show_another_side(tmp_path):
    yellow, green, white = (220, 190, 30), (150, 175, 20), (200, 200, 200)
    monophysics.save_estimate(coloured(drop(0), yellow), tmp_path)
    lemon = monophysics.load_estimate(tmp_path)
    with pytest.raises(InputError, match="differ in colour"):
        combine([lemon, coloured(drop(1), green)])
    assert combine([lemon, coloured(drop(1), yellow, white)]).status == "ok"


def test_two_masses_differ_even_if_they_give_about_one_density():
    def weighed(one):
        columns = one.twin.samples.columns
        columns["density"] *= columns["volume"][0] / columns["volume"]
        return one

    with pytest.raises(InputError, match="same --mass"):
        combine([weighed(drop(0)), weighed(drop(1, size=1.06, mass=1.2 * MASS))])


def test_an_unknown_density_is_not_narrowed_and_hides_no_other_material():
    def unweighed(*given):
        one = drop(*given)
        return replace(one, twin=with_unknown_density(replace(one.twin, density_assumed=True)))

    first, both = unweighed(0), combine([unweighed(0), unweighed(1)])
    assert both.twin.intervals["density"] == first.twin.intervals["density"]
    assert 0.8 * width(first) < width(both) < width(first)
    with pytest.raises(InputError, match="differ in their material"):
        combine([first, unweighed(1, 2e6)])


def test_drops_that_are_all_too_stiff_give_the_highest_bound():
    both = combine([drop(0, 8e5, status="too_stiff"), drop(1, 2e5, status="too_stiff")])
    assert (both.status, both.twin.intervals["youngs_modulus"]) == ("too_stiff", (4e5, None))


def test_the_command_writes_an_ordinary_result_with_a_narrower_force(tmp_path, capsys):
    sources = [str(tmp_path / name / "drop_000") for name in "ab"]
    for number, source in enumerate(sources):
        monophysics.save_estimate(drop(number, factor=3.0), source)
    command = ["combine", *sources, "--out", str(tmp_path / "both")]
    assert main(command) == 0 and "Drops combined: 2" in capsys.readouterr().out
    assert (main(command), main([*command, "--overwrite"])) == (2, 0)
    assert main([*command[:-1], str(tmp_path / "a"), "--overwrite"]) == 2
    bands = []
    for name in ("a", "both"):
        assert main(["squeeze", str(tmp_path / name), "--out", str(tmp_path / name)]) == 0
        curve = json.loads((tmp_path / name / "squeeze.json").read_text())
        bands.append(np.log(curve["force_high"][-1] / curve["force_low"][-1]))
    assert bands[1] < 0.95 * bands[0]


def test_samples_are_stored_whole_and_a_lost_file_is_named(tmp_path):
    estimate = drop(0)
    monophysics.save_estimate(estimate, tmp_path)
    twin = monophysics.load_estimate(tmp_path).twin
    np.testing.assert_equal(twin.samples.as_arrays(), estimate.twin.samples.as_arrays())
    assert twin.geometry_intervals == estimate.twin.geometry_intervals
    (tmp_path / "samples.npz").unlink()
    with pytest.raises(InputError, match=r"samples\.npz"):
        monophysics.load_estimate(tmp_path)
