"""The code that a GPU would run, run on the CPU and lowered for CUDA. `cpueflow gpu-check` runs it on a card."""

from collections import Counter
from contextlib import nullcontext
from dataclasses import replace
from types import SimpleNamespace

import jax
import numpy as np
import pytest

import cpueflow
from cpueflow.engine import batch_optimiser, descent, device
from cpueflow.engine.gpu import batch, newton
from cpueflow.engine.kernels import programs
from cpueflow.engine.laplace import Objective
from cpueflow.engine.runtime import running_on
from cpueflow.engine.search import Failure, Guess
from cpueflow.engine.system import System
from cpueflow.model import gpu_check
from cpueflow.model.fitting import prepare
from cpueflow.model.spec import Spec
from model import dense
from model.worlds import EVERYTHING, grid, spatial_fit, survey, varied_survey


@pytest.fixture
def as_on_a_gpu(monkeypatch):
    monkeypatch.setattr(device, "is_gpu", lambda: True)
    monkeypatch.setenv("CPUEFLOW_BATCH", "4")


@pytest.fixture
def traffic(monkeypatch):
    """Counts the kernels' calls, the uploads, downloads and compilations, and the host's passes over the rows.

    `last` holds each kernel's last arguments.
    """
    counts, last, kernels = Counter(), {}, ((newton, "find_each"), (batch_optimiser, "descend_each"))

    def count(owner, name):
        function = getattr(owner, name)

        def counted(*arguments):
            counts[name] += 1
            if (owner, name) in kernels:
                last[name] = function, arguments
                assert all(isinstance(each, jax.Array) for each in jax.tree.leaves(arguments))
            return function(*arguments)

        monkeypatch.setattr(owner, name, counted)

    def compiled(event, *_, **__):
        counts["compilations"] += event.endswith("backend_compile_duration")

    for each in (*kernels, (jax, "device_put"), (jax, "device_get"), (programs, "run")):
        count(*each)
    jax.monitoring.register_event_duration_secs_listener(compiled)
    yield counts, last
    jax.monitoring.unregister_event_duration_listener(compiled)


def lowers_for_cuda(kernel, arguments):
    """A call back to the host would show in the text."""
    text = jax.jit(kernel.function).trace(*arguments).lower(lowering_platforms=("cuda",)).as_text()
    return "stablehlo.while" in text and "callback" not in text


@pytest.mark.slow
def test_a_search_for_the_mode_is_one_upload_one_call_and_one_download(as_on_a_gpu, traffic):
    """With every kind of term, and a likelihood that is not concave where the search starts."""
    (counts, last), options = traffic, EVERYTHING | {"zero_formula": "~ 1", "dispersion_formula": "I(quarter > 2)"}
    model = spatial_fit(varied_survey("zinb2"), "zinb2", **options)
    assert model.converged and counts["compilations"]
    assert model.loglik == pytest.approx(dense.loglik(model), abs=2e-4)

    solution = model.estimate.solutions[0]
    objective, far = Objective(solution.component.problem(), solution.theta), Guess(0 * solution.effects, solution.tilt)
    assert isinstance(objective.problem.on_device.y, jax.Array)  # The rows go up once, for all of a fit's searches.
    counts.clear()
    with device.running(), jax.transfer_guard_host_to_device("disallow"):  # but for jax.device_put
        point = objective.point(far, 1e-11)
    assert counts == {"device_put": 1, "find_each": 1, "device_get": 1}
    assert point.loglik == pytest.approx(model.loglik, abs=1e-6)
    with device.running(), pytest.raises(Failure, match="not finite at the starting values"):
        objective.point(replace(far, effects=np.nan * far.effects), 1e-11)
    assert lowers_for_cuda(*last["find_each"])


def moved_to_the_gpu(model, request):
    """Its refits are then the GPU's, and no search is compiled for a first fit."""
    request.getfixturevalue("as_on_a_gpu")
    for solution in model.estimate.solutions:
        vars(solution.component.observed.covariates).pop("system", None)


def assert_same_fits(found, expected):
    for first, second in zip(found, expected, strict=True):
        assert first.reason == second.reason
        assert first.loglik == pytest.approx(second.loglik, abs=1e-4)
        if first.converged:
            indices = (it.index(grid(), bias_correct=True)["estimate"] for it in (first, second))
            np.testing.assert_allclose(*indices, rtol=1e-3)


@pytest.mark.slow
def test_a_batch_gives_the_cpus_fits_in_one_loop_and_hands_back_what_it_cannot_finish(request, traffic, monkeypatch):
    """With a prior and a held parameter. The last response has no field, so those variances collapse."""
    (counts, last), rng = traffic, np.random.default_rng(0)
    model = spatial_fit(survey(), "nb2", priors={"range": {"above": 2}}, fixed={"sd(vessel)": 0.3})
    changes = [{"weights": rng.poisson(1, 900)} for _ in range(3)]
    changes += [{"response": survey(field=field)["catch"]} for field in (0.9, 0)]
    expected = [model.refit(**each) for each in changes]
    overflowing = [{"response": np.full(900, 1e308)}]
    failed = model.refit(**overflowing[0])

    moved_to_the_gpu(model, request)
    monkeypatch.setattr(batch, "MANY_FITS", 4)
    assert_same_fits(model.refits(changes), expected)

    # A batch uploads its weights for their cross-products, and then its rows for the loop. The host sums no rows.
    for some, batches in ((changes[:4], 1), ([{}] * 4, 1), (changes[:3] * 2, 2)):
        counts.clear()
        with jax.transfer_guard_host_to_device("disallow"):  # but for jax.device_put
            assert all(each.converged for each in model.refits(some))
        assert +counts == {"descend_each": batches, "device_put": 2 * batches, "device_get": 2 * batches}
    counts.clear()
    next(model.refits(changes[:4])).index(grid(), bias_correct=True)
    assert not counts["run"] and not counts["compilations"]
    kernel, (shared, arrays, starts) = last["descend_each"]
    assert kernel(shared, arrays, starts).iteration.min() > 3
    assert lowers_for_cuda(*last["descend_each"])

    # The loop is cut short after its first step, and one refit has no value even at its start.
    def cut_short(shared, arrays, starts):
        now = starts.now._replace(iteration=starts.now.iteration + most - 1)
        end = kernel(shared, arrays, starts._replace(now=now))
        return end._replace(iteration=end.iteration - most + 1)

    most = descent._MOST_ITERATIONS
    monkeypatch.setattr(batch_optimiser, "descend_each", cut_short)
    counts.clear()
    assert_same_fits(model.refits(changes[:3] + overflowing), [*expected[:3], failed])
    assert counts["find_each"] > 3 and not failed.converged

    # The host moves the parameters of a few refits, and their searches for the mode still go to the device together.
    monkeypatch.setattr(batch, "MANY_FITS", 5)
    counts.clear()
    assert_same_fits(model.refits(changes[:4]), expected[:4])
    assert 3 < counts["find_each"] < 20 and not counts["descend_each"]


def test_a_model_with_no_field_stays_on_the_host_unless_the_gpu_is_insisted_on(as_on_a_gpu, monkeypatch):
    own = prepare(Spec(formula="catch ~ (1|vessel)", family="poisson"), survey())[2][0].observed.covariates
    assert System(own.structure, own.matrices).on_device is None
    monkeypatch.setenv("CPUEFLOW_DEVICE", "gpu")
    assert System(own.structure, own.matrices).on_device is not None


def test_a_mistake_in_one_of_a_batch_is_raised(as_on_a_gpu):
    model = cpueflow.fit("catch ~ depth", survey(), family="poisson")
    with pytest.raises(cpueflow.UserError, match="900 finite numbers"):
        list(model.refits([{}, {"weights": [1]}]))


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="this machine has a GPU")
def test_asking_for_a_gpu_that_is_absent_is_an_error(monkeypatch):
    with pytest.raises(cpueflow.UserError, match="finds no GPU"):
        gpu_check.compare_devices()
    monkeypatch.setenv("CPUEFLOW_DEVICE", "gpu")
    with pytest.raises(cpueflow.UserError, match="finds no GPU"):
        cpueflow.fit("catch ~ depth", survey())


@pytest.mark.slow
def test_the_check_passes_equal_results_and_fails_unequal_ones(monkeypatch):
    monkeypatch.setattr(gpu_check, "_MODELS", {"fields": {"spatiotemporal": "iid", "barrier": True}})
    monkeypatch.setattr(gpu_check, "_REPLICATES", 2)
    assert gpu_check.compare_devices("cpu", 2000, 12)["agrees"].all()
    drift = iter([0, 0, 0, 0.003])
    monkeypatch.setattr(gpu_check, "_work", lambda *_: (np.zeros(1), np.array([next(drift)])))
    assert not gpu_check.compare_devices("cpu", 2000, 12)["agrees"].any()


def test_a_card_that_runs_out_of_memory_is_told_in_words(monkeypatch):
    monkeypatch.setattr(jax, "default_device", nullcontext)
    with pytest.raises(MemoryError, match="Lower CPUEFLOW_BATCH"), running_on(SimpleNamespace(platform="gpu")):
        raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory while trying to allocate 3GiB")
