# sdmTMB's `map` and `start`, as Python's `fixed`, `tied` and `start`.

# The parameters whose reported value follows from sdmTMB's alone. Each has sdmTMB's default start.
ALONE <- list(
  ln_kappa = list(default = 0, natural = function(x) sqrt(8) / exp(x)),
  ln_tau_V = list(default = 0, natural = exp),
  ar1_phi = list(default = 0, natural = function(x) tanh(x / 2)),
  ln_phi = list(default = 0, natural = exp),
  thetaf = list(default = 0, natural = function(x) 1 + stats::plogis(x)),
  gengamma_Q = list(default = 0.5, natural = identity),
  ln_student_df = list(default = log(2), natural = function(x) 1 + exp(x)),
  logit_p_extreme = list(default = 0, natural = stats::plogis),
  log_ratio_mix = list(default = -1, natural = function(x) 1 + exp(x))
)

# For each of sdmTMB's parameters, a matrix of Python's names with a column for each part. NA has no counterpart.
parameter_names <- function(object, varying, walks) {
  parts <- lapply(seq_len(object$parts), fields_of, object = object)
  each_part <- function(names) matrix(as.character(unlist(lapply(parts, names))), ncol = length(parts))
  where <- function(is_there, name) if (is_there) name else NA
  last <- function(name) structure(matrix(name), first_part = object$parts)
  list(
    ln_kappa = each_part(function(own) c(where(own$any, "range"), if (own$two_ranges) "range_E" else where(own$any, "range"))),
    ln_tau_O = each_part(function(own) where(own$spatial, "sigma_O")),
    ln_tau_E = each_part(function(own) where(own$timed, "sigma_E")),
    ln_tau_Z = each_part(function(own) varying),
    ln_tau_V = each_part(function(own) walks),
    ar1_phi = each_part(function(own) where(own$kind == "ar1", "rho")),
    ln_phi = matrix(c(rep(NA, object$parts - 1), "phi"), 1),
    thetaf = last("tweedie_p"), gengamma_Q = last("gengamma_Q"), ln_student_df = last("student_df"),
    logit_p_extreme = last("p_extreme"), log_ratio_mix = last("mix_ratio")
  )
}

python_constraints <- function(map, start, object, names, anisotropy) {
  if (!is.null(map[["ln_H_input"]]) && (!anisotropy || identical(match(map$ln_H_input, map$ln_H_input), rep(1:2, object$parts)))) {
    if (!anisotropy) message("The model has no anisotropy, so the map of `ln_H_input` has no effect.")
    map$ln_H_input <- NULL
  }
  if (length(other <- setdiff(names(map), names(names)))) refuse("cpueflow cannot honour a `map` of ", listing(other), ". See ?sdmTMBcontrol.")
  if (length(unused <- setdiff(names(start), c(names(ALONE), names(map))))) {
    message("cpueflow finds its own starting values for ", listing(unused), ".")
  }
  given <- intersect(names(names), c(names(map), names(start)))
  entries <- do.call(rbind, lapply(given, function(key) entries_of(key, names[[key]], map[[key]], start[[key]])))
  if (!NROW(entries)) return(list(tied = list()))
  is_tau <- !entries$key %in% names(ALONE)
  entries$value[is_tau & entries$held] <- vapply(which(is_tau & entries$held), held_deviation, 0, entries, object)
  values <- function(rows) by_name(lapply(seq_len(object$parts), function(part) {
    own <- entries[rows & entries$part == part, ]
    as.list(stats::setNames(own$value, own$name))
  }))
  list(fixed = values(entries$held), start = values(!entries$held & !is_tau & entries$key %in% names(start)), tied = ties(entries))
}

# A row for each of Python's parameters.
entries_of <- function(key, names, map, start) {
  for (values in Filter(Negate(is.null), list(map, start))) {
    if (length(values) != length(names)) refuse("In `map` and `start`, `", key, "` needs ", length(names), " value(s), and has ", length(values), ".")
  }
  if (is.null(start)) start <- if (is.null(ALONE[[key]])) 0 else ALONE[[key]]$default
  if (!is.numeric(start) || !all(is.finite(start))) refuse("In `start`, `", key, "` must be finite numbers.")
  part <- as.vector(col(names)) + max(attr(names, "first_part") - 1, 0)
  level <- if (is.null(map)) paste(part, names) else as.character(map)
  value <- if (is.null(ALONE[[key]])) as.vector(start) else ALONE[[key]]$natural(as.vector(start))
  entries <- data.frame(key, name = as.vector(names), part, level, held = is.na(level), value)[!is.na(names), ]
  distinct <- unique(data.frame(entries[c("name", "part", "level")], value = ifelse(entries$held, entries$value, 0)))
  if (anyDuplicated(distinct[c("name", "part")])) {
    refuse("The `map` of `", key, "` sets apart what is one parameter in this model. For two ranges, give share_range = FALSE.")
  }
  entries[!duplicated(entries[c("name", "part")]), ]
}

# A field's standard deviation is its range over tau times the root of 32 pi.
held_deviation <- function(row, entries, object) {
  own <- entries[row, ]
  name <- if (own$key == "ln_tau_E" && fields_of(object, own$part)$two_ranges) "range_E" else "range"
  reach <- entries$value[entries$held & entries$name == name & entries$part == own$part]
  deviation <- function(reach) reach / exp(own$value) / sqrt(32 * pi)
  if (length(reach)) return(deviation(reach))
  if (deviation(max(diff(apply(object$mesh$mesh$loc, 2, range)))) < 0.01) return(0)
  refuse("cpueflow can hold `", own$key, "` only if `ln_kappa` is held too, or at a value so large that it turns the field off.")
}

ties <- function(entries) {
  free <- entries[!entries$held, ]
  groups <- Filter(function(own) nrow(own) > 1, split(free, paste(free$key, free$level)))
  for (own in groups) {
    if (own$key[1] != "ln_tau_Z" || any(own$part != own$part[1])) {
      refuse("cpueflow cannot honour this `map` of `", own$key[1], "`. It gives one value only to `ln_tau_Z`s of one part.")
    }
  }
  tied <- unique(lapply(unname(groups), function(own) as.list(own$name)))
  if (length(groups) != length(tied) * length(unique(free$part[free$key == "ln_tau_Z"]))) {
    refuse("The `map` of `ln_tau_Z` must group the coefficients in the same way in both parts.")
  }
  tied
}
