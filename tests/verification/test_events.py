import numpy as np
import pytest
import scoringrules
import xarray as xr
from click.testing import CliRunner
from helpers import JOINT, METHODS, assert_same, fit
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import mannwhitneyu, norm

import xemos
from xemos.cli.main import main
from xemos.core.events import within

WINDY = {"wind": (3, None)}
BOTH = {"wind": (2, None), "temperature": (None, "12 degC")}


def flat(*arrays):
    values = np.stack([x.transpose(*arrays[0].dims).values.ravel() for x in xr.broadcast(*arrays)])
    return values[:, ~np.isnan(values).any(axis=0)]


def assert_scores(row, chance, happened):
    assert row.brier_score == pytest.approx(
        scoringrules.brier_score(happened, chance, backend="numpy").mean()
    )
    yes, no = chance[happened == 1], chance[happened == 0]
    assert row.roc_area == pytest.approx(mannwhitneyu(yes, no)[0] / len(yes) / len(no), abs=2e-3)
    bins = np.minimum(np.floor(chance * 10 + 1e-12), 9)
    assert row.bin_count.values.tolist() == [(bins == i).sum() for i in range(10)]
    said, seen = (np.array([x[bins == i].mean() for i in bins]) for x in (chance, happened))
    assert row.brier_reliability == pytest.approx(((said - seen) ** 2).mean())
    inner = ((chance - said) ** 2 - 2 * (chance - said) * (happened - seen)).mean()
    assert row.brier_resolution == pytest.approx(seen.var() - inner)
    assert (row.brier_uncertainty, row.n_events) == pytest.approx((happened.var(), len(yes)))


@pytest.mark.parametrize("method", JOINT)
def test_a_joint_event_agrees_with_other_code(ds, method):
    result = fit(ds, method)
    table = ds.emos.verify({"fit": result}, events={"it": BOTH}).sel(event="it")

    def inside(w, t):
        return ((w > 2) & (t <= 285.15)).where((w + t).notnull())

    chance, raw, happened = flat(
        result.emos.probability(**BOTH),
        inside(ds.wind_speed, ds.temperature).mean("member"),
        inside(ds.wind_speed_obs, ds.temperature_obs),
    )
    assert_scores(table.sel(model="fit"), chance, happened)
    assert_scores(table.sel(model="raw"), raw, happened)
    own, theirs = table.brier_score.values
    assert table.brier_skill[0] == pytest.approx(1 - own / theirs)
    low, high = table.brier_score_interval.sel(model="fit", reference="raw")
    assert low < own - theirs < high


def test_raw_and_fair_scores_agree_with_other_code(ds):
    ds = ds.dropna("time").astype(float)
    scores, rules = ds.emos.score(), {"backend": "numpy"}
    members, observed = (
        np.stack([ds[f"wind_speed{end}"], ds[f"temperature{end}"]], -1) for end in ("", "_obs")
    )
    for prefix, estimator in ("", "nrg"), ("fair_", "fair"):
        crps = scoringrules.crps_ensemble(
            observed[..., 1], members[..., 1], estimator=estimator, **rules
        )
        np.testing.assert_allclose(scores[f"temperature_{prefix}crps"], crps, atol=1e-9)
        energy = scoringrules.es_ensemble(observed, members, estimator=estimator, **rules)
        np.testing.assert_allclose(scores[f"{prefix}energy_score"], energy, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("method", [*METHODS, "rain"])
def test_forecasts_drawn_from_their_own_model_lie_on_the_diagonal(method):
    if method == "rain":
        data, events = xemos.example("rain"), {"dry": (0, 0), "wet": (0, None), "some": (1, 5)}
        result = data.emos.fit_univariate("precipitation", scores=False)
    else:
        data = xemos.example().isel(member=slice(3))
        result = fit(data, method, scores=False)
        events = {"it": WINDY if method == "univariate" else BOTH}
    for name, draws in result.emos.sample(1, seed=4).items():
        data[f"{name}_obs"] = draws.isel(sample=0, drop=True)
    row = data.emos.verify(result, events=events).isel(method=0)
    noise = np.sqrt(row.bin_probability * (1 - row.bin_probability) / row.bin_count)
    assert (abs(row.bin_frequency - row.bin_probability) / noise).max() < 3.5
    assert (row.brier_reliability < 1.5e-3).all()
    for name in (name for name in row if name.endswith("pit_frequency")):
        assert abs(row[name] - 0.1).max() < 0.02


def test_no_rain_is_an_event():
    ds = xemos.example("rain").isel(time=slice(40))
    table = ds.emos.verify(events={"dry": (0, 0), "none": (None, 0), "wet": (0, None)})
    dry = float((ds.precipitation_obs == 0).mean())
    assert table.base_rate.values == pytest.approx([dry, dry, 1 - dry])
    chance = ds.emos.probability((0, 0))
    np.testing.assert_allclose(chance, (ds.precipitation == 0).mean("member"))


@given(st.integers(-3000, 3000))
def test_a_value_in_single_precision_equals_its_threshold(tenths):
    edge, value = np.array([tenths / 10]), np.float32([tenths / 10]).astype(float)
    assert within(value, edge - 1, edge) == within(value, edge, edge) == 1
    assert within(value, edge, edge + 1) == within(value + 1e-3, edge - 1, edge) == 0


def test_thresholds_by_site_are_matched_by_label(ds, no_compute):
    result = fit(ds)
    limits = xr.DataArray([4.0, 6, 8, 10], {"station": ds.station}, attrs={"units": "kt"})[::-1]
    with no_compute():
        lazy = ds.chunk(time=20).emos.verify(
            result, events={"it": {"wind": (limits.chunk(), None)}}, by="site"
        )
    table, chance = lazy.compute(), result.emos.probability(wind=(limits, None))
    raw = ds.emos.probability(wind=(limits, None))
    for limit in limits[:2]:
        at, event = {"station": limit.station}, {"wind": (f"{limit.item()} kt", None)}
        alone = ds.sel(at).emos.verify(result, events={"it": event})
        assert_same(table.sel(at), alone, ["brier_score", "roc_area", "brier_score_interval"])
        np.testing.assert_allclose(chance.sel(at), result.emos.probability(**event).sel(at))
        np.testing.assert_allclose(raw.sel(at), ds.emos.probability(**event).sel(at))
    with pytest.warns(xemos.XemosWarning, match="lack 1 of the 4 sites"):
        partly = ds.emos.verify(result, events={"it": {"wind": (limits[1:], None)}}, by="site")
    assert partly.bin_count[0].sum(["event", "bin"]).values.tolist() == [*table.n_cases[0, :3], 0]


def test_thresholds_may_vary_in_time(ds):
    result = fit(ds, "univariate")
    chance = result.emos.probability((None, result.emos.quantile(0.3).wind_speed[::-1]))
    np.testing.assert_allclose(chance.values[chance.notnull()], 0.3, atol=1e-6)


def test_events_of_a_pair_and_of_moments(ds):
    pair = ds.rename(temperature="v", temperature_obs="v_obs")
    pair["u"], pair["u_obs"] = (
        (pair[name] - 3).drop_attrs() for name in ("wind_speed", "wind_speed_obs")
    )
    table = pair.emos.verify(fit(pair, variables=("u", "v")), events={"it": {"u": (0, None)}})
    same = ds.emos.verify(fit(ds), events={"it": WINDY})
    assert table.brier_score[1].item() == pytest.approx(same.brier_score[1].item())
    assert "coverage(u)" in table.emos.table()
    assert "mixes unknown units with K" in repr(table.emos.table())
    mean, spread = ds.temperature.mean("member"), ds.temperature.std("member")
    moments = xr.Dataset({"temperature_mean": mean, "temperature_sd": spread})
    chance = moments.emos.probability((None, 285))
    np.testing.assert_allclose(chance, norm.cdf(285, mean, spread), atol=1e-4)


def test_bad_events(ds):
    limits = xr.DataArray([1.0, 2, 3, 4], {"station": ds.station})
    for events, message in [
        ([WINDY], "given by name"),
        ({"it": (3, None)}, "the event 'it'.*wind_speed="),
        ({"it": {"rain": (3, None)}}, "got 'rain'"),
        ({"it": {"wind": limits}}, r"\(low, high\)"),
        ({"it": {"wind": (limits, 2.5)}}, "low <= high everywhere"),
        ({"it": {"wind": (limits.assign_attrs(units="K"), None)}}, "cannot be converted"),
        ({"it": {"wind": (ds.wind_speed_obs[1:], None)}}, "labels along 'time'"),
    ]:
        with pytest.raises(xemos.XemosError, match=message):
            ds.emos.verify(events=events)


@pytest.mark.parametrize("limit", [0, 0.1, 1])
def test_the_command_tells_at_least_from_above(limit, tmp_path):
    ds = xemos.example("rain").isel(time=slice(90))
    ds.to_netcdf(tmp_path / "in.nc")
    signs = {">": np.greater, ">=": np.greater_equal, "<": np.less, "<=": np.less_equal}
    flags = [f"--event=precipitation{sign}{limit}mm" for sign in signs]
    outcome = CliRunner().invoke(
        main, ["verify", str(tmp_path / "in.nc"), "-o", str(tmp_path / "out.nc"), *flags]
    )
    assert outcome.exit_code == 0, outcome.output
    table, tenths = xr.load_dataset(tmp_path / "out.nc"), (10 * ds.precipitation_obs).round()
    expected = [float(test(tenths, 10 * limit).mean()) for test in signs.values()]
    assert expected[0] < expected[1]
    assert table.base_rate.values == pytest.approx(expected)
    assert table.definition.values.tolist() == [f"precipitation {s} {limit} mm" for s in signs]
