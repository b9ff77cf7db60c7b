"""Reading the draws: densities, predictions, summaries, printing and plots."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal, stats

import hierbayes as hb
from hierbayes import MixingWarning
from hierbayes.results.rao_blackwell import RaoBlackwell

LABELS = ["<b>a</b>", "$5 or $x^", "Zoë"]


@cache
def example(kind):
    """Unbalanced data and priors that matter, so that every term is exercised."""
    batches, means = hb.load("batches")[3:], hb.load("ordered_means")
    rats, trial = hb.load("rats")[:43], hb.load("crossover")[2:]
    trial.loc[[2, 5], "period1"] = trial.loc[[5, 6], "period2"] = np.nan
    summaries = means.n, means["mean"], means.variance
    model = {
        "components": hb.VarianceComponents(batches.y, batches.batch, mu_prior=(3, 1)),
        "unordered": hb.NormalMeans(*summaries, mu_prior=(0, 1)),
        "ordered": hb.NormalMeans(*summaries, ordered=True),
        "growth": hb.GrowthCurves(
            rats.weight, rats.day, rats.rat, mu_prior=([100, 6], [20, 0.05])
        ),
        "crossover": hb.Crossover(
            trial.sequence,
            trial.period1,
            trial.period2,
            phi_prior=(0.1, 0.01),
            mu_prior=(1.3, 0.01),
        ),
    }[kind]
    return hb.gibbs(model, 4, 2500, thin=20, seed=1)


@pytest.mark.parametrize(
    "kind", ["components", "unordered", "ordered", "growth", "crossover"]
)
def test_each_draw_is_uniform_within_its_own_full_conditional(kind):
    draws, p_values = example(kind), []
    for name, axes in draws.axes.items():
        for index in np.ndindex(*map(len, axes)):
            labels = [axis[i] for axis, i in zip(axes, index, strict=True)]
            if (name == "Sigma" and len(set(index)) > 1) or (
                kind == "crossover" and "2" in name
            ):
                with pytest.raises(ValueError, match="no full conditional"):
                    draws.marginal(name, *labels)
                continue
            u = draws.marginal(name, *labels).components.cdf(
                draws[name][..., *index].ravel()
            )
            p_values.append(stats.kstest(u, "uniform").pvalue)
    assert min(p_values) * len(p_values) > 0.001


def test_densities_integrate_to_one_and_agree_with_the_kernel_estimate():
    draws, grid = example("components"), np.linspace(-3, 12, 100)
    smooth = draws.density("theta", 3, grid=grid)
    assert np.trapezoid(smooth, grid) == pytest.approx(1, abs=0.005)
    assert_allclose(
        draws.density("theta", 3, grid=grid, kernel=True), smooth, atol=0.02
    )


def test_rao_blackwell_recovers_students_t_from_a_scale_mixture():
    variances = stats.invgamma(4, scale=4).ppf((np.arange(20_000) + 0.5) / 20_000)
    mixture, t = RaoBlackwell(stats.norm(2, np.sqrt(variances))), stats.t(8, 2)
    assert_allclose(mixture.pdf([[0, 2]]), t.pdf([[0, 2]]), rtol=1e-3)
    assert_allclose(mixture.interval(0.9), t.interval(0.9), rtol=1e-3)
    assert_allclose(
        [mixture.mean(), mixture.ppf(0.5), mixture.std()], [2, 2, t.std()], rtol=1e-3
    )
    with pytest.raises(ValueError, match="level"):
        mixture.interval(95)


def test_predictions_have_the_moments_of_the_model():
    def check(predictive, mean, variance):
        expected = mean.mean(), np.sqrt(variance.mean() + mean.var())
        assert_allclose([predictive.mean(), predictive.std()], expected)

    d = example("components")
    check(d.predictive(), d["mu"], d["tau2"] + d["sigma2"])
    check(d.predictive(unit=2), d["theta"][..., 1], d["sigma2"])
    d = example("ordered")
    check(d.predictive(4), d["theta"][..., 4], d["sigma2"][..., 4])
    d, x = example("growth"), np.array([1, 40])
    check(d.predictive(40), d["mu"] @ x, x @ d["Sigma"] @ x + d["sigma2"])
    check(d.predictive(40, unit=9), d["theta"][..., 8, :] @ x, d["sigma2"])
    d = example("crossover")  # in period 2 of BA the subject takes A
    mean = d["mu"] + d["phi"] / 2 - d["period"] / 2
    check(d.predictive("BA", 2), mean, d["sigma2"] + d["tau2"])


def with_series(x):
    return example("components").derive(x=x.reshape(4, -1))


def test_the_summary_knows_an_autoregressions_effective_size_at_any_scale(recwarn):
    x = signal.lfilter([1], [1, -0.5], np.random.default_rng(1).normal(size=10_000))
    row = with_series(x).summary("x", level=0.8).loc["x"]
    assert row["ess_bulk"] == pytest.approx(10_000 / 3, rel=0.15)
    assert row["mcse"] == pytest.approx(2 / 100, rel=0.1)
    assert row["90%"] == pytest.approx(stats.norm.ppf(0.9) / 0.75**0.5, abs=0.07)
    tiny = with_series(1e-20 * x).summary("x").loc["x"]
    assert_allclose(
        [tiny["ess_bulk"], 1e20 * tiny["mcse"]], row[["ess_bulk", "mcse"]], rtol=1e-3
    )
    assert not recwarn


def test_poor_chains_are_described_in_plain_words():
    noise = np.random.default_rng(1).normal(size=10_000)
    apart = with_series(noise + np.repeat([0, 0, 0, 1], 2500))
    with pytest.warns(MixingWarning, match="chains disagree about 'x'"):
        apart.summary()
    assert "cannot be trusted" in " ".join(repr(apart).split())
    model = example("components").model
    with pytest.warns(MixingWarning, match="independent ones.*more draws"):
        hb.gibbs(model, 1, 50, seed=1).summary()
    with pytest.warns(MixingWarning, match="too short"):
        hb.gibbs(model, draws=2, seed=1).summary()
    with pytest.warns(MixingWarning, match="more replicates"):
        table = hb.gibbs(model, replicates=100, cycles=50, seed=1).summary()
    assert_allclose(table["mcse"], table["sd"] / 10)


def test_collapsed_chains_under_an_improper_posterior_are_flagged():
    data = hb.load("batches")
    model = hb.VarianceComponents(
        data.y, data.batch, tau2_prior=(0, 0), check_proper=False
    )
    with pytest.warns(MixingWarning, match="tau2"):
        hb.gibbs(model, warmup=500_000, seed=1).summary()


def test_mistakes_are_explained():
    draws = example("growth")
    for action, message in [
        (lambda: draws.marginal("theta", 1), "one label for each of its axes"),
        (lambda: draws.marginal("mu", "age"), "'age' is not among"),
        (lambda: draws.summary("tau2"), "no draws of 'tau2'"),
        (lambda: draws.predictive([1, 2]), "one number for each of 'day'"),
        (lambda: draws.derive(mu=draws["mu"]), "is taken"),
        (lambda: draws.derive(x=np.ones(3)), "must start with the chains"),
        (
            lambda: hb.gibbs(draws.model, keep="mu").marginal("mu", "day"),
            "Add it to keep",
        ),
        (lambda: draws["mu"].fill(0), "read-only"),
    ]:
        with pytest.raises(ValueError, match=message):
            action()


def test_labels_are_shown_as_typed():
    model = hb.NormalMeans(5, [1, 2, 4], 1, labels=LABELS)
    draws = hb.gibbs(model, seed=1).derive(gap=lambda d: np.ptp(d["theta"], axis=-1))
    assert all(f"theta[{label}]" in repr(draws) for label in LABELS)
    assert "&lt;b&gt;a" in draws._repr_html_() and "<b>" not in draws._repr_html_()
    trace, density = draws.plot_trace("theta"), draws.plot_density(["theta", "gap"])
    for figure in (trace, density):
        figure.canvas.draw()  # would raise if "$5 or $x^" were read as mathematics
    assert trace.axes[1].get_title() == r"theta[\$5 or \$x^]"
    assert_allclose(trace.axes[2].lines[3].get_ydata(), draws["theta"][3, :, 2])
    assert [len(ax.lines) for ax in density.axes] == [1, 1, 1, 0]


@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1e-8, 0), (1e8, 0), (1, 1e9)])
def test_printing_is_narrow_and_keeps_the_digits_that_matter(scale, shift):
    data = hb.load("batches")
    draws = hb.gibbs(
        hb.VarianceComponents(data.y * scale + shift, data.batch), draws=4000, seed=1
    )
    lines = repr(draws).splitlines()
    assert shift or max(map(len, lines)) <= 88  # twelve digits need more room
    assert float(lines[2].split()[1]) == pytest.approx(
        draws["mu"].mean(), abs=0.01 * scale, rel=0
    )


@pytest.mark.parametrize("seed", ["a", -1, 0.5])
def test_a_bad_seed_is_named_wherever_one_is_taken(seed):
    model = hb.BetaBinomial([1, 5, 9], 12)
    groups = hb.VarianceComponents([1.0, 2.0, 4.0, 7.0], [1, 1, 2, 2])
    for use in (
        lambda: hb.sample(model, seed=seed),
        lambda: hb.sample(model).replicate(seed),
        lambda: hb.gibbs(groups, seed=seed),
        lambda: hb.gibbs(groups, seed=1).predictive().rvs(seed),
    ):
        with pytest.raises(ValueError, match="seed must be an integer"):
            use()
