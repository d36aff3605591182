import numpy as np
import pytest
from scipy import stats

from pricepath.mechanisms.auction.priors import Continuous, Exponential, Uniform, read_prior
from pricepath.topologies import InputError


@pytest.mark.parametrize(
    "stated, belief",
    [
        ({"uniform": [2, 10]}, stats.uniform(2, 8)),
        ({"exponential": 3}, stats.expon(scale=3)),
        ({"exponential": {"rate": 4}}, stats.expon(scale=0.25)),
        ({"expon": {"loc": 1, "scale": 1e-4}}, stats.expon(1, 1e-4)),
        ({"gamma": {"a": 0.5, "scale": 2}}, stats.gamma(0.5, scale=2)),
        ({"lognorm": [0.8]}, stats.lognorm(0.8)),
        ({"pareto": 0.7}, stats.pareto(0.7)),
        ({"beta": [2, 3, 1, 4]}, stats.beta(2, 3, 1, 4)),
        ({"truncnorm": [-2, 2, 5, 1]}, stats.truncnorm(-2, 2, 5, 1)),
    ],
)
def test_virtual_costs_follow_the_definition_and_are_inverted(stated, belief):
    prior = read_prior(stated)
    prior.check_regular()
    assert (prior.bottom, prior.top) == belief.support()
    assert prior.virtual_cost(prior.bottom) == prior.bottom
    assert prior.cost_at(prior.bottom) == pytest.approx(prior.bottom, abs=1e-12)
    for cost in belief.ppf([1e-4, 0.1, 0.5, 0.9, 0.9999]):
        virtual = cost + belief.cdf(cost) / belief.pdf(cost)
        assert prior.virtual_cost(cost) == pytest.approx(virtual, rel=1e-9)
        assert prior.cost_at(virtual) == pytest.approx(cost, rel=1e-9, abs=1e-13)
    assert cost < prior.cost_at(virtual * 1e6) <= prior.top


@pytest.mark.parametrize(
    "belief, kind",
    [
        (stats.uniform(1, 2), Uniform),
        (stats.expon(0, 3), Exponential),
        (stats.gamma(5), Continuous),
    ],
)
def test_a_fitted_prior_finds_the_distribution_of_past_reports(belief, kind):
    reports = belief.ppf((np.arange(400) + 0.5) / 400).tolist()
    prior = read_prior({"fitted": reports})
    assert type(prior) is kind
    assert prior.bottom <= min(reports) <= max(reports) <= prior.top
    for cost in belief.ppf([0.2, 0.5, 0.8]):
        virtual = cost + belief.cdf(cost) / belief.pdf(cost)
        assert prior.virtual_cost(cost) == pytest.approx(virtual, rel=0.01)


def test_a_named_family_is_fitted_by_maximum_likelihood():
    assert read_prior({"fitted": {"lognorm": [1, 2, 4]}}).median == pytest.approx(2, rel=1e-4)
    assert read_prior({"fitted": {"uniform": [2, 3, 4]}}) == Uniform(1, 5)


@pytest.mark.parametrize(
    "stated, message",
    [
        ({}, "must have one key"),
        ({"uniform": [0, 1], "gamma": 2}, "must have one key"),
        ({"unifrom": [0, 1]}, "did you mean 'uniform'"),
        ({"poisson": 2}, "unknown distribution"),
        ({"uniform": [3]}, r"takes \[low, high\]"),
        ({"uniform": [3, 3]}, "low < high"),
        ({"uniform": [[0], 1]}, "expected numbers"),
        ({"exponential": 0}, "a mean or a rate above 0"),
        ({"exponential": {"shape": 1}}, "a mean or a rate above 0"),
        ({"gamma": {"b": 1}}, "gamma: it takes a, loc, scale"),
        ({"gamma": -1}, "gamma: SciPy does not accept"),
        ({"norm": [5, 1]}, "none may be negative"),
        ({"fitted": [2, 2]}, "two different past reports"),
        ({"fitted": {"gamma": [0, 1, 2]}}, "gamma does not fit"),
    ],
)
def test_a_bad_prior_is_explained(stated, message):
    with pytest.raises(InputError, match=message):
        read_prior(stated)
