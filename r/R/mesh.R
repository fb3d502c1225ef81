#' Make a mesh
#'
#' Builds the mesh that sdmTMB's function of this name builds from the same arguments. It needs the package fmesher,
#' unless you give `mesh`.
#'
#' @param data A data frame.
#' @param xy_cols The names of its two columns of plane coordinates, such as UTM kilometres.
#' @param type `"cutoff"` or `"kmeans"`. It follows from whether you give `cutoff` or `n_knots`.
#' @param cutoff The least distance between two vertices.
#' @param n_knots The number of knots, which are placed by k-means.
#' @param seed The seed of k-means. Your own stream of random numbers is left as it was.
#' @param mesh A mesh from fmesher, to use as it is.
#' @param x A mesh from `make_mesh()`.
#' @param ... For `plot()`, graphical parameters. `make_mesh()` refuses any further argument: build such a mesh with
#'   fmesher, and give it as `mesh`.
#' @return A mesh for [fit()]: a list of `mesh`, `xy_cols` and the rows' coordinates, `loc_xy`.
#' @examplesIf requireNamespace("fmesher", quietly = TRUE)
#' sets <- data.frame(X = runif(200, 0, 100), Y = runif(200, 0, 100))
#' plot(make_mesh(sets, c("X", "Y"), cutoff = 10))
#' @export
make_mesh <- function(data, xy_cols, type = NULL, cutoff = NULL, n_knots = NULL, seed = 42, mesh = NULL, ...) {
  refuse_others("make_mesh", list(convex = NULL, concave = NULL), ...)
  places <- coordinates(data, xy_cols)
  given <- c(cutoff = !is.null(cutoff), kmeans = !is.null(n_knots), mesh = !is.null(mesh))
  if (sum(given) != 1) refuse("Give make_mesh() one of `cutoff`, `n_knots` and `mesh`.")
  if (is.null(mesh)) {
    if (!is.null(type) && !identical(type, names(which(given)))) {
      refuse("`type` must be \"cutoff\" with `cutoff`, or \"kmeans\" with `n_knots`. Build any other mesh with fmesher.")
    }
    needs("fmesher", "make_mesh")
    mesh <- if (is.null(cutoff)) {
      fmesher::fm_rcdt_2d_inla(knot_centres(places, n_knots, seed), refine = list(), extend = list())
    } else {
      fmesher::fm_rcdt_2d_inla(places, cutoff = cutoff, refine = list(), extend = list())
    }
  }
  require_plane(mesh)
  structure(list(mesh = mesh, xy_cols = xy_cols, loc_xy = places), class = "cpueflow_mesh")
}

coordinates <- function(data, xy_cols) {
  require_rows(data, "data")
  if (!is.character(xy_cols) || length(xy_cols) != 2) refuse("`xy_cols` must name two columns, as in c(\"X\", \"Y\").")
  do.call(cbind, lapply(stats::setNames(nm = xy_cols), by_row, data, "xy_cols"))
}

knot_centres <- function(places, n_knots, seed) {
  if (whole_number(n_knots, "n_knots", 1) >= nrow(places) || n_knots > nrow(unique(places))) {
    refuse("`n_knots` is too many for ", nrow(unique(places)), " distinct positions. Ask for fewer, or use `cutoff`.")
  }
  with_seed(seed, stats::kmeans(places, n_knots)$centers)
}

require_plane <- function(mesh) {
  if (!inherits(mesh, c("fm_mesh_2d", "inla.mesh"))) {
    refuse("`mesh` must come from make_mesh(), sdmTMB or fmesher, and it is a ", class(mesh)[1], ".")
  }
  if (!identical(mesh$manifold, "R2")) refuse("The mesh must be on a plane, and not a sphere. Project the positions first.")
}

#' @rdname make_mesh
#' @export
plot.cpueflow_mesh <- function(x, ...) {
  vertices <- x$mesh$loc
  graphics::plot(vertices[, 1:2], type = "n", asp = 1, xlab = x$xy_cols[1], ylab = x$xy_cols[2], ...)
  graphics::points(x$loc_xy, pch = 20, cex = 0.4, col = "grey60")
  from <- x$mesh$graph$tv
  to <- from[, c(2, 3, 1)]
  graphics::segments(vertices[from, 1], vertices[from, 2], vertices[to, 1], vertices[to, 2], lwd = 0.5)
  invisible(x)
}

# Any of the three kinds of mesh, in the form of sdmTMB's.
placed_mesh <- function(mesh, xy_cols, data) {
  if (!inherits(mesh, c("cpueflow_mesh", "sdmTMBmesh"))) {
    require_plane(mesh)
    if (is.null(xy_cols)) refuse("A mesh from fmesher needs `xy_cols`, the names of the columns of coordinates.")
    return(make_mesh(data, xy_cols, mesh = mesh))
  }
  if (!is.null(xy_cols) && !identical(xy_cols, mesh$xy_cols)) {
    refuse("The mesh was made for the columns ", listing(mesh$xy_cols), ". Leave out `xy_cols`.")
  }
  require_plane(mesh$mesh)
  places <- coordinates(data, mesh$xy_cols)
  if (identical(dim(places), dim(mesh$loc_xy)) && !isTRUE(all.equal(places, mesh$loc_xy, check.attributes = FALSE))) {
    message("The rows' positions are not those given to make_mesh(). cpueflow uses the rows' own, where sdmTMB would not.")
  }
  mesh
}

python_mesh <- function(mesh) {
  triangles <- mesh$mesh$graph$tv
  land <- if (!is.null(mesh[["spde_barrier"]])) {
    if (is.null(mesh[["barrier_triangles"]]) || !isTRUE(mesh[["barrier_scaling"]][1] == 1)) {
      refuse("This mesh's barrier cannot be read. Make it with sdmTMBextra::add_barrier_mesh().")
    }
    on_land <- seq_len(nrow(triangles)) %in% mesh$barrier_triangles
    list(barrier = as.array(on_land), range_fraction = mesh$barrier_scaling[2])
  }
  do.call(ask, c(list("cpueflow", "Mesh", mesh$mesh$loc[, 1:2], triangles - 1L), land))
}
