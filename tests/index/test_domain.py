import numpy as np
import polars as pl
import pytest

from cpueflow.config.preparing import Preparing, Simulate
from cpueflow.core import findings
from cpueflow.core.errors import UserError
from cpueflow.core.findings import Kind
from cpueflow.data.geography.coordinates import XY
from cpueflow.data.prepare.rows import prepare
from cpueflow.data.simulate import simulate
from cpueflow.index.domain import build_domain, load_domain
from in_memory import as_read

ROWS = as_read(simulate(Simulate(ocean="pacific"), np.random.default_rng(1)))


def domain_of(rows, tables=None, **keys):
    settings = Preparing(**keys)
    prepared = prepare(rows, settings, 1)
    with findings.collecting() as given:
        domain = build_domain(prepared.rows, prepared.projection, settings.mesh, settings.grid, (tables or {}).get)
    return domain, prepared, {finding.kind: finding for finding in given}


def test_the_mesh_holds_every_row_and_cell_and_survives_storage(tmp_path):
    domain, prepared, found = domain_of(ROWS, mesh={"knots": 30})
    assert (len(domain.grid), domain.cell_size) == (40, 5)
    assert Kind.PROJECTION in found
    domain.save(tmp_path, prepared.projection)
    loaded = load_domain(tmp_path)
    assert loaded.mesh.knots == 30
    for table in (prepared.rows, loaded.grid):
        corners, weights = loaded.mesh.locate(table.select(XY).to_numpy())
        np.testing.assert_allclose(np.einsum("nk,nkd->nd", weights, domain.mesh.vertices[corners]), table.select(XY))


def test_longitudes_from_0_to_360_give_the_same_mesh_and_grid():
    signed, east = (domain_of(rows)[0] for rows in (ROWS, ROWS.with_columns(pl.col("lon") % 360)))
    np.testing.assert_array_equal(signed.mesh.vertices, east.mesh.vertices)
    assert signed.grid.equals(east.grid)


def test_knots_are_capped_at_the_distinct_positions():
    coarse = ROWS.with_columns(pl.col("lon", "lat") // 5 * 5 + 2.5)
    domain, _, found = domain_of(coarse)
    assert domain.mesh.knots == 40
    assert found[Kind.FEWER_KNOTS].facts == {"count": 40, "knots": 100}


def test_the_sum_over_knots_weights_them_equally_and_warns():
    domain, _, found = domain_of(ROWS, mesh={"knots": 12}, grid={"over": "knots"})
    assert domain.grid["area"].to_list() == [1] * 12
    assert domain.grid["lat"].is_between(5, 30).all()
    assert Kind.SUMMED_OVER_KNOTS in found


def test_a_users_mesh_is_used_as_given_and_must_cover_the_rows():
    corners = pl.DataFrame({"lon": [150.0, 210, 210, 150], "lat": [-5.0, -5, 40, 40]})
    tables = {"v": corners, "t": pl.DataFrame([[0, 1, 2], [0, 2, 3]], orient="row")}
    domain, *_ = domain_of(ROWS, tables, mesh={"vertices": "v", "triangles": "t"})
    assert domain.mesh.triangles.tolist() == [[0, 1, 2], [0, 2, 3]]
    with pytest.raises(UserError, match="t: each row must be three vertex numbers from 0 to 3"):
        domain_of(ROWS, {**tables, "t": tables["t"] + 1}, mesh={"vertices": "v", "triangles": "t"})
    with pytest.raises(UserError, match=r"^v: .*outside the mesh"):
        domain_of(ROWS, {"v": corners.head(3)}, mesh={"vertices": "v"})


def test_a_spatial_model_needs_several_positions():
    with pytest.raises(UserError, match="only 1 distinct"):
        domain_of(ROWS.with_columns(lon=170.0, lat=10.0))
