# sdmTMB's settings of fields and time steps, as Python's.

for_each_part <- function(value, parts, name) {
  if (!length(value) %in% c(1, parts)) {
    refuse("`", name, "` must be one value, or a list with one for each of the family's ", parts, " part(s).")
  }
  as.list(value)
}

one_of <- function(value, choices, name) {
  choice <- choices[match(tolower(value), names(choices))]
  if (length(choice) != 1 || is.na(choice)) refuse("`", name, "` must be one of: ", listing(names(choices)), ".")
  unname(choice)
}

field_settings <- function(spatial, spatiotemporal, share_range, spatial_varying, has_mesh, time, parts) {
  switches <- c(on = TRUE, off = FALSE, true = TRUE, false = FALSE)
  kinds <- c(iid = "iid", ar1 = "ar1", rw = "rw", off = "off", true = "iid", false = "off")
  if (is.null(spatial)) spatial <- has_mesh
  if (is.null(spatiotemporal)) spatiotemporal <- has_mesh && !is.null(time)
  spatial <- lapply(for_each_part(spatial, parts, "spatial"), one_of, switches, "spatial")
  spatiotemporal <- lapply(for_each_part(spatiotemporal, parts, "spatiotemporal"), one_of, kinds, "spatiotemporal")
  if (!is.null(spatial_varying) && length(unique(spatial)) > 1) {
    refuse("With `spatial_varying`, `spatial` must be the same in both parts.")
  }
  timed <- any(spatiotemporal != "off")
  if (timed && is.null(time)) refuse("`spatiotemporal` needs `time`, the name of the column of time steps.")
  has_field <- any(unlist(spatial)) || timed || !is.null(spatial_varying)
  if (has_field && !has_mesh) refuse("A spatial or spatio-temporal field needs `mesh`. Make one with make_mesh().")
  share_range <- lapply(for_each_part(share_range, parts, "share_range"), flag, "share_range")
  list(
    spatial = spatial, spatiotemporal = spatiotemporal, share_range = share_range, has_field = has_field,
    varying = !is.null(spatial_varying)
  )
}

fields_of <- function(object, part) {
  own <- lapply(object$fields, function(values) values[[min(part, length(values))]])
  timed <- own$spatiotemporal != "off"
  steady <- own$spatial || own$varying
  list(spatial = own$spatial, timed = timed, kind = own$spatiotemporal, any = steady || timed, two_ranges = steady && timed && !own$share_range)
}

# sdmTMB takes the steps that it is given as consecutive, whatever their values. Python fills the gaps between whole
# numbers. So where the two would differ, this gives the steps, and Python gets each row's place among them.
steps_to_count <- function(times, extra_time, is_serial) {
  if (!is_serial) return(NULL)
  if (!is.numeric(times) || !(is.null(extra_time) || is.numeric(extra_time)) || anyNA(c(times, extra_time))) {
    refuse("An AR(1) process or a random walk needs numbers in `time` and `extra_time`, with none missing.")
  }
  steps <- sort(unique(c(times, extra_time)))
  if (length(unique(signif(diff(steps), 8))) > 1) {
    message(
      "The time steps are unevenly spaced. As in sdmTMB, each is taken to follow straight on from the last. ",
      "List the missing ones in `extra_time`."
    )
  }
  if (any(diff(steps) != 1 | steps[1] != round(steps[1]))) steps
}
