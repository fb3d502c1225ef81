"""The code that a GPU would run, run on the CPU and lowered for CUDA. There is no GPU here."""

import jax
import numpy as np
import pytest

import cpueflow
from cpueflow.model import gpu_check
from cpueflow.model.engine import batch, kernel, products
from cpueflow.model.families import FAMILIES
from model.worlds import grid, spatial_fit, survey


@pytest.fixture
def as_on_a_gpu(monkeypatch):
    monkeypatch.setattr(products, "on_host", lambda: False)
    monkeypatch.setenv("CPUEFLOW_BATCH", "4")


def test_every_kernel_lowers_for_cuda(monkeypatch):
    calls = {}

    def record(called, arguments):
        calls[called, arguments[: called.static], jax.tree.structure(arguments)] = arguments
        return called.compiled(*arguments)

    token = kernel.delegate.set(record)
    try:
        for family in FAMILIES:
            spatial_fit(
                survey(family), family, spatiotemporal="ar1" if family == "nb2" else "iid", standard_errors=False
            )
        monkeypatch.setattr(products, "on_host", lambda: False)
        for fields in ("off", "iid", "ar1"):
            spatial_fit(survey(), "nb2", spatiotemporal=fields).draw(np.random.default_rng(0))
    finally:
        kernel.delegate.reset(token)
    assert {called for called, _, _ in calls} == set(kernel.KERNELS)
    for (called, _, _), arguments in calls.items():
        assert jax.export.export(called.compiled, platforms=["cuda"])(*arguments).platforms == ("cuda",)


def test_rows_stay_on_the_device_and_batches_give_the_same_fits(request, monkeypatch):
    rows, rng = survey(), np.random.default_rng(0)
    changes = [{"weights": rng.poisson(1, 900)} for _ in range(4)] + [{"response": survey(field=0.8)["catch"]}]
    plain = spatial_fit(rows, "nb2")
    expected = [plain.refit(**each) for each in changes]

    request.getfixturevalue("as_on_a_gpu")
    batched, mapped, compiled = {}, batch.mapped, []
    monkeypatch.setattr(batch, "mapped", lambda *call: mapped(*batched.setdefault(len(batched), call)))
    model = spatial_fit(rows, "nb2")
    for found, wanted in zip(model.refits(changes), expected, strict=True):
        assert found.converged
        assert found.loglik == pytest.approx(wanted.loglik, abs=1e-4)
        np.testing.assert_allclose(found.project(grid()).totals(), wanted.project(grid()).totals(), rtol=1e-3)

    height = model.parts[0].component.observed.covariates.system.height
    for form, size, arrays in batched.values():
        flat = jax.tree.leaves(arrays)
        assert all(isinstance(each, jax.Array) for each in flat if np.shape(each) == (height,))
        if form not in compiled:
            compiled.append(form)
            jax.export.export(mapped, platforms=["cuda"])(form, size, arrays)
    assert {form[0].function.__name__ for form in compiled} >= {"derivatives", "factorise", "solve", "select_inverse"}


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


def test_the_check_passes_equal_results_and_fails_unequal_ones(monkeypatch):
    monkeypatch.setattr(gpu_check, "_MODELS", [("nb2", "iid")])
    assert gpu_check.compare_devices("cpu", 2000, 12)["agrees"].all()
    drift = iter([0, 0, 0, 0.003])
    monkeypatch.setattr(gpu_check, "_work", lambda *_: (np.zeros(1), np.array([next(drift)])))
    assert not gpu_check.compare_devices("cpu", 2000, 12)["agrees"].any()
