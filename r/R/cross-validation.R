#' Cross-validation and stacking
#'
#' `sdmTMB_cv()` refits a model without each fold in turn, and scores the rows that were left out. The model is set up
#' once, and each fold starts from the fit to all the rows. `sdmTMB_stacking()` gives the weights of the mixture of
#' models that predicts those rows best.
#'
#' A row has `NA` for its score, with a warning, if its fold's fit did not converge or had no rows of its level of a
#' factor. The sums are then `NA` too.
#'
#' @inheritParams fit
#' @param mesh_args It is refused: all folds share one `mesh`.
#' @param k_folds The number of random folds, which are drawn within each time step and follow [set.seed()].
#' @param fold_ids Each row's fold, or the name of a column of them.
#' @param lfo With `TRUE`, each of the last `lfo_validations` time steps is forecast from `lfo_forecast` steps before it.
#' @param lfo_forecast,lfo_validations See `lfo`.
#' @param parallel,use_initial_fit,future_globals They have no effect.
#' @param save_models Whether to keep each fold's fit. Without them it is quicker, and no Hessian is checked.
#' @param ... Other arguments of [fit()]. For `tidy()`, those of [tidy.cpueflow()].
#' @param model_list A list of results of `sdmTMB_cv()` on the same folds.
#' @param include_folds The folds to use. The default is all of them.
#' @param x A result of `sdmTMB_cv()`.
#' @return A list of `data` (with `cv_fold`, `cv_predicted`, `cv_deviance_resid` and `cv_loglik`), `models`,
#'   `fold_loglik`, `sum_loglik`, `converged`, `pdHess` and `max_gradients`.
#' @export
sdmTMB_cv <- function(formula, data, mesh_args = NULL, mesh = NULL, time = NULL, k_folds = 8, fold_ids = NULL, lfo = FALSE,
                      lfo_forecast = 1, lfo_validations = 5, parallel = TRUE, use_initial_fit = FALSE, save_models = TRUE,
                      future_globals = NULL, ...) {
  refuse_others("sdmTMB_cv", list(mesh_args = NULL), mesh_args = mesh_args)
  require_rows(data, "data")
  data <- own_copy(data)
  steps <- if (is.null(time)) numeric(nrow(data)) else column_of(data, time, "time")
  ahead <- if (flag(lfo, "lfo")) whole_number(lfo_forecast, "lfo_forecast", 1) else 0L
  data[["cv_fold"]] <- if (lfo) {
    future_folds(steps, ahead + whole_number(lfo_validations, "lfo_validations", 1))
  } else if (is.null(fold_ids)) {
    random_folds(steps, whole_number(k_folds, "k_folds", 2))
  } else {
    given_folds(fold_ids, data)
  }
  number <- match(data$cv_fold, sort(unique(data$cv_fold)))
  whole <- fit(formula, data, mesh = mesh, time = time, ...)
  folds <- ask("cpueflow.r.validating", "folds", python_model(whole), as.array(number - 1L), ahead, flag(save_models, "save_models"))
  scores <- do.call(rbind, lapply(folds, function(fold) r_table(fold$scores)))
  scores <- scores[order(scores$row), ]
  rows <- scores$row + 1
  of_rows <- function(values) if (is.null(values)) 1 else values[rows]
  held <- data[rows, , drop = FALSE]
  held[["cv_predicted"]] <- scores$estimate / of_rows(whole$counts$trials)
  held[["cv_deviance_resid"]] <- ifelse(is.na(scores$estimate), NA, scores$deviance)
  held[["cv_loglik"]] <- scores$log_density * of_rows(whole$weights)
  row.names(held) <- NULL
  if (anyNA(held$cv_loglik)) {
    warning(
      sum(is.na(held$cv_loglik)), " rows have no score, in the folds ", listing(unique(held$cv_fold[is.na(held$cv_loglik)])),
      ": the fit did not converge, or had no rows of their level of a factor.",
      call. = FALSE
    )
  }
  converged <- vapply(folds, `[[`, NA, "converged")
  structure(class = "cpueflow_cv", list(
    data = held, models = if (save_models) lapply(folds, function(fold) fold_fit(whole, fold$model)),
    fold_loglik = as.vector(tapply(held$cv_loglik, number[rows], sum)), sum_loglik = sum(held$cv_loglik),
    converged = all(converged), pdHess = converged, max_gradients = vapply(folds, `[[`, 0, "gradient")
  ))
}

# In the order of sdmTMB's draws, so that one seed gives both packages the same folds.
random_folds <- function(steps, count) {
  unsplit(lapply(split(seq_along(steps), steps), function(rows) rep_len(seq_len(count), length(rows))[sample.int(length(rows))]), steps)
}

# The last steps have a fold each, and all before them are the first.
future_folds <- function(steps, count) {
  known <- sort(unique(steps))
  if (length(known) < count) refuse("`lfo` needs `time` with lfo_validations + lfo_forecast = ", count, " steps or more.")
  pmax(match(steps, known) - length(known) + count, 1)
}

given_folds <- function(fold_ids, data) {
  if (is.character(fold_ids) && length(fold_ids) == 1) fold_ids <- column_of(data, fold_ids, "fold_ids")
  if (length(fold_ids) != nrow(data) || anyNA(fold_ids) || length(unique(fold_ids)) < 2) {
    refuse("`fold_ids` must give each of the ", nrow(data), " rows one of two or more folds, with none missing.")
  }
  unname(fold_ids)
}

# Its warnings are those of the whole fit again, or are summed up by sdmTMB_cv(). Printing it shows them.
fold_fit <- function(whole, model) {
  whole$weights <- as.vector(model$sample$weights)
  if (is.null(whole$counts)) whole$arguments$weights <- whole$weights
  suppressWarnings(with_estimates(unclass(whole), model))
}

#' @export
print.cpueflow_cv <- function(x, ...) {
  cat("Cross-validation with ", length(x$pdHess), " folds, of which ", sum(x$pdHess), " converged.\n", sep = "")
  cat("Held-out log-likelihood by fold: ", listing(round(x$fold_loglik, 2), 30), "\n", sep = "")
  cat("Their sum, which is higher for a model that predicts better: ", round(x$sum_loglik, 2), "\n", sep = "")
  invisible(x)
}

#' @rdname sdmTMB_cv
#' @export
tidy.cpueflow_cv <- function(x, ...) {
  do.call(rbind, Map(function(model, split) cbind(tidy(model, ...), cv_split = split), saved_models(x), seq_along(x$models)))
}

saved_models <- function(x) {
  if (!inherits(x, "cpueflow_cv") || is.null(x$models)) refuse("This needs the result of sdmTMB_cv() with save_models = TRUE.")
  x$models
}

#' @rdname sdmTMB_cv
#' @export
sdmTMB_stacking <- function(model_list, include_folds = NULL) {
  if (!length(model_list) || !all(vapply(model_list, inherits, NA, "cpueflow_cv"))) refuse("`model_list` must be a list of results of sdmTMB_cv().")
  folds <- unique(lapply(model_list, function(each) as.character(each$data$cv_fold)))
  if (length(folds) > 1) refuse("The models must have the same folds. Give each the same `fold_ids`.")
  rows <- is.null(include_folds) | folds[[1]] %in% include_folds
  scores <- do.call(cbind, lapply(model_list, function(each) each$data$cv_loglik[rows]))
  as.vector(ask("cpueflow.selection.cross_validation", "stack", scores))
}

#' @rdname sdmTMB_cv
#' @param object For `cv_to_waywiser()`, which gives an sf table of `truth` and `estimate`: a result of `sdmTMB_cv()`.
#' @param ll_names,ll_crs,utm_crs As in [add_utm_columns()].
#' @export
cv_to_waywiser <- function(object, ll_names = c("longitude", "latitude"), ll_crs = 4326, utm_crs = get_crs(object$data, ll_names)) {
  response <- c(list(), saved_models(object)[[1]]$formula)[[1]][[2]]
  sf::st_sf(truth = eval(response, object$data), estimate = object$data$cv_predicted, geometry = points_of(object$data, ll_names, ll_crs, utm_crs))
}
