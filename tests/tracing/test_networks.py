"""Networks from torch, against torch's own results."""

import numpy as np
import pytest
import torch
from torch import nn

from racing_env.compiler.runtime.array import ArrayBackend
from tests.tracing.harness import Batch
from tests.tracing.problems import START, agent_for, costs, point, value_of

ACTIVATIONS = [nn.Tanh(), nn.ReLU(), nn.LeakyReLU(0.2), nn.ELU(0.7), nn.Sigmoid(), nn.SiLU()]
ACTIVATIONS += [nn.Softplus(2), nn.GELU(), nn.GELU("tanh"), nn.Dropout().eval()]
ACTIVATIONS += [nn.Softplus(threshold=1), nn.Softplus(-2, 0.5)]


class Own(nn.Module):
    def __init__(self):
        super().__init__()
        self.first, self.rest = nn.Linear(2, 5), nn.Sequential(nn.Linear(5, 5), nn.Tanh())
        self.last = nn.Linear(5, 1, bias=False)

    def forward(self, x):
        x = nn.functional.leaky_relu(self.first(x), 0.3)
        return self.last(torch.relu(self.rest(x)).sigmoid())


class Residual(Own):
    def forward(self, x):
        return self.first(x) + self.rest(self.first(x))


def mlp(*widths, activation=ACTIVATIONS[0]):
    pairs = zip((2, *widths), widths, strict=False)
    return nn.Sequential(*[x for pair in pairs for x in (nn.Linear(*pair), activation)][:-1])


def in_torch(network, x):
    return network(torch.tensor(x, dtype=torch.float32)).detach().numpy()


@pytest.fixture(autouse=True)
def _seeded():
    torch.manual_seed(0)


def test_results_and_gradients(make_backend):
    networks = {f"net{i}": mlp(2, 1, activation=each) for i, each in enumerate(ACTIVATIONS)}
    networks |= {"own": Own(), "wide": mlp(67, 19, 1)}  # These widths fill no tile.
    functions = {name: lambda x, p, *, name=name: p[name](x) for name in networks}
    points = np.random.default_rng(0).normal(0, 3, (20, 2))
    batch = Batch(functions, 2, networks)
    values, slopes = (batch.run(make_backend(), points, slopes=each) for each in (False, True))
    x = torch.tensor(points, dtype=torch.float32)
    for name, network in networks.items():
        expected = torch.autograd.functional.jvp(network, x, torch.tensor([[1.0, 0]] * len(x)))
        np.testing.assert_allclose([values[name], slopes[name]], expected, atol=1e-5, err_msg=name)


@pytest.mark.parametrize("layer", [nn.Softplus(), nn.Sigmoid(), nn.SiLU(), nn.GELU(), nn.ELU()])
def test_slopes_at_zero_and_far_out(layer):
    points = np.array([[0.0], [-0.0], [-200], [200]])
    x = torch.tensor(points)
    _, expected = torch.autograd.functional.jvp(lambda x: x + layer(x), x, torch.ones_like(x))
    batch = Batch({"f": lambda x, p: x + p.net(x)}, 1, {"net": nn.Sequential(layer)})
    np.testing.assert_allclose(batch.run(ArrayBackend(), points, slopes=True)["f"], expected, 1e-4)


class Adjustable(nn.Module):
    def __init__(self):
        super().__init__()
        self.layer, self.threshold = nn.Linear(2, 1), 20

    def forward(self, x):
        return nn.functional.softplus(self.layer(x), threshold=self.threshold)


def test_a_setting_that_forward_reads_is_read_anew():
    network = Adjustable()
    for network.threshold in (20, -20):
        found = value_of(lambda x, p: p.net(x), START, False, parameters={"net": network})
        assert found == pytest.approx(in_torch(network, START), abs=1e-5)


def with_another_forward():
    layer = nn.Linear(2, 1)
    layer.forward = torch.sum
    return layer


@pytest.mark.parametrize("make", [lambda: mlp(24, 24, 1), Own])
def test_training_takes_effect_at_an_update(make):
    network = make()
    problem = point(
        dynamics=lambda x, u, w: x,
        running_cost=lambda x, u, p: p.net(x),
        parameters={"net": network},
    )
    agent, before = agent_for(problem, horizon=1), in_torch(network, START)
    network(torch.ones(2)).backward()
    torch.optim.SGD(network.parameters(), lr=1).step()
    assert costs(agent)[0] == pytest.approx(before, abs=1e-5)
    agent.update(net=network)
    assert costs(agent)[0] == pytest.approx(in_torch(network, START), abs=1e-5)
    assert abs(in_torch(network, START) - before) > 0.1
    with pytest.raises(ValueError, match="the same layers"):
        agent.update(net=mlp(24, 24, 1, activation=nn.ReLU()))


def test_an_update_cannot_reorder_the_layers():
    first, other = (nn.Sequential(nn.Linear(2, 2), nn.Tanh(), nn.Tanh()) for _ in range(2))
    other[0], other[1] = other[1], other[0]
    agent = agent_for(point(parameters={"net": first}), compiled=False)
    with pytest.raises(ValueError, match="the same layers"):
        agent.update(net=other)


def test_a_function_that_calls_torch_is_told_of_parameters():
    network = mlp(4, 1)

    def cost(x):
        return network(torch.as_tensor(x, dtype=torch.float32)).item()

    with pytest.raises(TypeError, match=r"test_networks.py, line.*among the parameters"):
        value_of(cost, START, compiled=True)
    for found in (
        value_of(cost, START, compiled=False),
        value_of(lambda x, p: p.net(x), START, True, parameters={"net": network}),
        value_of(lambda x: network(x), START, compiled=True),
    ):
        assert found == pytest.approx(cost(START), abs=1e-5)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (Residual, "no simple chain"),
        (lambda: mlp(4, 1, activation=nn.LayerNorm(4)), "has a LayerNorm"),
        (lambda: mlp(4, 1, activation=nn.Dropout()), r"call its eval\(\)"),
        (lambda: nn.utils.spectral_norm(nn.Linear(2, 1)), "has a hook"),
        (with_another_forward, "called in a way of its own"),
    ],
)
def test_other_networks_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        point(parameters={"net": make()})
