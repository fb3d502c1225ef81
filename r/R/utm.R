#' Plane coordinates from longitude and latitude
#'
#' `get_crs()` gives the code of the UTM zone that holds the most rows, and `add_utm_columns()` adds the coordinates in it.
#' One zone does not suit a whole ocean: give `utm_crs` a projection that does.
#'
#' @param dat A data frame.
#' @param ll_names,ll_crs The names of its columns of longitude and latitude, and their reference system.
#' @param utm_names,utm_crs The names of the new columns, and theirs.
#' @param units `"km"` or `"m"`.
#' @return The data frame with two more columns, or an EPSG code.
#' @examples
#' get_crs(data.frame(longitude = -129, latitude = 51))
#' @export
add_utm_columns <- function(dat, ll_names = c("longitude", "latitude"), ll_crs = 4326, utm_names = c("X", "Y"),
                            utm_crs = get_crs(dat, ll_names), units = c("km", "m")) {
  if (any(utm_names %in% names(dat))) refuse("The table has a column called ", listing(intersect(utm_names, names(dat))), " already.")
  metres <- c(km = 1000, m = 1)[[chosen(units, c("km", "m"), "units")]]
  places <- sf::st_coordinates(points_of(dat, ll_names, ll_crs, utm_crs)) / metres
  dat[utm_names] <- list(unname(places[, 1]), unname(places[, 2]))
  dat
}

#' @rdname add_utm_columns
#' @export
get_crs <- function(dat, ll_names = c("longitude", "latitude")) {
  places <- coordinates(dat, ll_names)
  if (any(abs(places[, 2]) > 90)) refuse("`", ll_names[2], "` is not a latitude. Give `ll_names` the longitude first.")
  codes <- ifelse(places[, 2] > 0, 32601, 32701) + floor((places[, 1] + 180) / 6) %% 60
  code <- as.numeric(names(which.max(table(codes))))
  if (any(codes != code)) warning("The rows lie in several UTM zones. The commonest is used, EPSG ", code, ".", call. = FALSE)
  code
}

points_of <- function(dat, ll_names, ll_crs, utm_crs) {
  needs("sf", "add_utm_columns")
  sf::st_transform(sf::st_geometry(sf::st_as_sf(as.data.frame(coordinates(dat, ll_names)), coords = 1:2, crs = ll_crs)), utm_crs)
}
