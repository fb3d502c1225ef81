#' What sdmTMB has and cpueflow lacks
#'
#' Each of these stops with an error that names it. The manual's page "Coming from sdmTMB or mgcv" says what to do.
#'
#' @param ... Unused.
#' @return Nothing.
#' @name cpueflow-missing
#' @keywords internal
NULL

lacking <- function(name) {
  function(...) refuse("cpueflow has no ", name, "(). See \"What is still missing\" in its manual.")
}

#' @rdname cpueflow-missing
#' @export
Beta <- lacking("Beta")

#' @rdname cpueflow-missing
#' @export
betabinomial <- lacking("betabinomial")

#' @rdname cpueflow-missing
#' @export
delta_beta <- lacking("delta_beta")

#' @rdname cpueflow-missing
#' @export
add_barrier_mesh <- lacking("add_barrier_mesh")

#' @rdname cpueflow-missing
#' @export
make_areal_domain <- lacking("make_areal_domain")

#' @rdname cpueflow-missing
#' @export
extract_mcmc <- lacking("extract_mcmc")

#' @rdname cpueflow-missing
#' @export
gather_sims <- lacking("gather_sims")

#' @rdname cpueflow-missing
#' @export
spread_sims <- lacking("spread_sims")

#' @rdname cpueflow-missing
#' @export
get_pars <- lacking("get_pars")

#' @rdname cpueflow-missing
#' @export
get_range_edge <- lacking("get_range_edge")

#' @rdname cpueflow-missing
#' @export
plot_anisotropy <- lacking("plot_anisotropy")

#' @rdname cpueflow-missing
#' @export
plot_anisotropy2 <- lacking("plot_anisotropy2")

#' @rdname cpueflow-missing
#' @export
plot_nonlocal_covariate <- lacking("plot_nonlocal_covariate")

#' @rdname cpueflow-missing
#' @export
plot_nonlocal_kernel <- lacking("plot_nonlocal_kernel")

#' @rdname cpueflow-missing
#' @export
plot_pc_matern <- lacking("plot_pc_matern")

#' @rdname cpueflow-missing
#' @export
plot_smooth <- lacking("plot_smooth")

#' @rdname cpueflow-missing
#' @export
run_extra_optimization <- lacking("run_extra_optimization")
