# Records sdmTMB's answer to each case of sdmtmb_cases.json, in the form of the shared reference cases.
# In this folder: Rscript sdmtmb.R ../../../../shared [CASE ...]
suppressMessages(library(sdmTMB))
arguments <- commandArgs(TRUE)
table_at <- function(path) read.csv(file.path(arguments[1], path))
`%or%` <- function(value, default) if (is.null(value)) default else value

families <- list(
  gaussian = gaussian(), student = student(df = NULL), binomial = binomial(), poisson = poisson(),
  gamma = Gamma("log"), lognormal = lognormal(), nb1 = nbinom1(), nb2 = nbinom2(), tweedie = tweedie(),
  hurdle_nb1 = delta_truncated_nbinom1(), hurdle_nb2 = delta_truncated_nbinom2(), delta_gamma = delta_gamma(),
  delta_lognormal = delta_lognormal(), delta_gengamma = delta_gengamma(),
  delta_gamma_poisson_link = delta_gamma(type = "poisson-link"),
  delta_lognormal_poisson_link = delta_lognormal(type = "poisson-link")
)

answer <- function(case) {
  rows <- table_at(case$data)
  if (!is.null(case$rows)) rows <- rows[eval(str2lang(case$rows), rows), ]
  grid <- table_at(case$grid)
  for (name in names(case$at)) grid[[name]] <- case$at[[name]]
  for (name in intersect(names(Filter(is.character, rows)), all.vars(as.formula(case$formula)))) {
    rows[[name]] <- factor(rows[[name]])
    grid[[name]] <- factor(grid[[name]] %or% rows[[name]][1], levels(rows[[name]]))
  }
  part <- function(name) as.matrix(table_at(paste0(case$mesh, "_", name, ".csv")))
  triangles <- fmesher::fm_rcdt_2d_inla(loc = part("vertices"), tv = part("triangles") + 1)
  offset_of <- function(table) if (!is.null(case$offset)) eval(str2lang(case$offset), table)
  terms_of <- function(text) if (!is.null(text)) as.formula(paste("~", text))
  by_part <- function(value) if (length(value) > 1) as.list(value) else value
  steps <- sort(unique(rows[[case$time]]))
  linked <- any(case$spatiotemporal %in% c("ar1", "rw")) || !is.null(case$time_varying)
  gaps <- if (linked) setdiff(min(steps):max(steps), steps)
  model <- sdmTMB(as.formula(case$formula), rows,
    mesh = make_mesh(rows, case$xy, mesh = triangles), family = families[[case$family]], offset = offset_of(rows),
    time = case$time, extra_time = if (length(gaps)) gaps, spatial = by_part(ifelse(case$spatial, "on", "off")),
    spatiotemporal = by_part(case$spatiotemporal), share_range = by_part(case$share_range %or% TRUE),
    anisotropy = case$anisotropy %or% FALSE, spatial_varying = terms_of(case$spatial_varying),
    time_varying = terms_of(case$time_varying), time_varying_type = case$time_varying_type %or% "rw"
  )
  grid <- replicate_df(grid, case$time, sort(c(steps, gaps)))
  cells <- predict(model, grid, offset = offset_of(grid), re_form_iid = NA, return_tmb_object = TRUE)
  area <- if (is.null(case$area)) 1 else grid[[case$area]]
  plain <- get_index(cells, area = area, bias_correct = FALSE)
  index <- data.frame(estimate = plain$est, se_log = plain$se)
  index$bias_corrected <- get_index(cells, area = area, bias_correct = TRUE)$est
  found <- list(
    peer = paste("sdmTMB", packageVersion("sdmTMB")), loglik = as.numeric(logLik(model)),
    n_parameters = attr(logLik(model), "df"), max_gradient = max(abs(model$gradients)),
    hessian_positive = model$pos_def_hessian, index = index
  )
  if (isTRUE(case$spread)) {
    centre <- get_cog(cells, area = area, bias_correct = FALSE, format = "wide")
    found$centre <- centre[c("est_x", "est_y", "se_x", "se_y")]
    found$occupied <- get_eao(cells, area = area, bias_correct = FALSE)[c("est", "se")]
  }
  found
}

file <- jsonlite::read_json("sdmtmb_cases.json", simplifyVector = TRUE)
for (name in if (length(arguments) > 1) arguments[-1] else names(file$cases)) {
  case <- modifyList(file$surveys[[file$cases[[name]]$survey]], file$cases[[name]])
  jsonlite::write_json(answer(case), file.path("sdmtmb", paste0(name, ".json")), auto_unbox = TRUE, digits = I(9))
}
